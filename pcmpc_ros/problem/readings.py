"""What sensors can measure of a problem, and what that can reveal."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import sympy as sp

from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.graph.node import ZERO, Node, ordered, substituted
from pcmpc_ros.problem.statement import Problem


def expressions_of(problem: Problem, measured: Sequence[str]) -> list[Node]:
    known = dict(zip(problem.state_names, problem.definition.symbolic.states, strict=True))
    known |= problem.definition.outputs
    for name in measured:
        if name not in known:
            raise unknown("state or output in measured:", name, known)
    return [known[name] for name in measured]


def rows_to_estimate(problem: Problem, names: Sequence[str]) -> list[int]:
    rows = problem.definition.table.rows
    for name, count in Counter(names).items():
        if name not in rows:
            raise unknown("parameter in estimated_parameters:", name, rows)
        if count > 1:
            raise PcmpcError(f"estimated_parameters names {name!r} twice")
    return [rows[name] for name in names]


def require_revealed(problem: Problem, measured: Sequence[str], estimated: Sequence[str]) -> None:
    """Refuses a state or a parameter on which no reading depends, now or later."""
    form, seen = problem.definition.symbolic, expressions_of(problem, measured)
    left = dict(zip(problem.state_names, zip(form.states, form.dynamics, strict=True), strict=True))
    while shown := [n for n, (x, _) in left.items() if any(each.depends_on([x]) for each in seen)]:
        seen += [left.pop(name)[1] for name in shown]
    hidden = list(left) + [
        name
        for name, row in zip(estimated, rows_to_estimate(problem, estimated), strict=True)
        if not any(each.depends_on([form.parameters[row]]) for each in seen)
    ]
    if hidden:
        raise PcmpcError(
            f"the measurements ({', '.join(measured) or 'none'}) cannot reveal "
            f"{', '.join(hidden)}, on which they do not depend. Measure more, or estimate less"
        )


def is_angle(problem: Problem, output: Node) -> bool:
    """Whether it is an angle or an atan2, give or take a sign and other terms."""
    if output.func is sp.Add:
        return any(is_angle(problem, each) for each in output.args)
    angles = [problem.definition.symbolic.states[i] for i in problem.definition.angles]
    return any(each in angles or each.func is sp.atan2 for each in (output, -output))


def kept_sign(problem: Problem, name: str) -> float:
    """A parameter keeps its sign if it is declared with one, or the model is undefined at zero."""
    form, table = problem.definition.symbolic, problem.definition.table
    at_zero = ordered(substituted(form.dynamics, {form.parameters[table.rows[name]]: ZERO}))
    is_singular = not all(math.isfinite(each.value) for each in at_zero if each.is_constant)
    value = float(table.values[table.rows[name], 0])
    return table.sign_of(name) or is_singular * ((value > 0) - (value < 0))
