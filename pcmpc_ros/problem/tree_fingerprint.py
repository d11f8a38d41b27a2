"""The fingerprint in the bags of release 0.1, which hashed the expressions as printed trees."""

from __future__ import annotations

import hashlib
from functools import cache

import sympy as sp

from pcmpc_ros.graph.functions import Choose
from pcmpc_ros.graph.node import Node
from pcmpc_ros.graph.rewrites import REWRITES, exact
from pcmpc_ros.graph.translation import Translator, tree_size
from pcmpc_ros.problem.definition import Symbolic

_MOST_TERMS = 500_000  # it took no larger model


def tree_fingerprint(
    form: Symbolic, translator: Translator, has_default_end: bool, steps: tuple
) -> str:
    """Empty for a problem that release could not state."""
    variables = [
        [sp.Symbol(each.value) for each in group]
        for group in (form.states, form.inputs, form.parameters)
    ]
    internal = dict(
        zip(translator.real.values(), (each for group in variables for each in group), strict=False)
    )

    @cache
    def convert(part: sp.Basic) -> sp.Expr:
        if part in internal or part in (sp.true, sp.false):
            return internal.get(part, sp.Integer(part is sp.true))
        if isinstance(part, sp.Expr) and part.is_number:
            is_short = part.is_Rational and max(abs(part.p), part.q) < 2**31
            return part if is_short else exact(float(part))
        if isinstance(part, sp.Piecewise):
            result = convert(part.args[-1][0])
            for value, guard in reversed(part.args[:-1]):
                result = Choose(convert(guard), convert(value), result)
            return result
        return REWRITES[part.func](*map(convert, part.args))

    def tree(node: Node) -> sp.Expr:
        if node not in translator.written:
            return sp.Symbol(node.value)  # a numeric limit's parameter
        written = translator.written[node]
        written = written[0] - written[1] if isinstance(written, tuple) else written
        if tree_size(written) > _MOST_TERMS:
            raise KeyError(node)
        return convert(written.xreplace(translator.real))

    if any(each.is_equality or each.is_terminal or each.price for each in form.constraints):
        return ""
    try:
        stage = tree(form.stage_cost)
        at_rest = {
            u: tree(form.nominal_input[i]) if i in form.nominal_input else sp.S.Zero
            for i, u in enumerate(variables[1])
        }
        end = stage.xreplace(at_rest) if has_default_end else tree(form.terminal_cost)
        parts = (
            (*map(tuple, variables), tuple(map(tree, form.dynamics))),
            (stage, end, tuple(tree(each.row) for each in form.constraints)),
            [
                sorted((i, tree(limit)) for i, limit in group.items())
                for group in form.limits.groups()
            ],
            steps,
        )
        return hashlib.sha256(sp.sstr(parts, full_prec=True).encode()).hexdigest()
    except (KeyError, RecursionError):
        return ""
