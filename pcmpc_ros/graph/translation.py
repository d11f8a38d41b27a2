"""Turns SymPy as people write it into a graph, in time that follows its distinct operations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from pcmpc_ros.errors import PcmpcError, brief
from pcmpc_ros.graph.functions import Choose
from pcmpc_ros.graph.node import ONE, ZERO, Node, apply, constant
from pcmpc_ros.graph.rewrites import REWRITES, exact
from pcmpc_ros.graph.tables import TableFunction

_SMALL_TREE = 500  # terms. SymPy's own methods walk trees, so only these are left to it
_VARIABLES = (sp.Symbol, sp.Indexed, MatrixElement, AppliedUndef, sp.Derivative)
_PAIRWISE = (sp.Max, sp.Min, sp.And, sp.Or)
_LARGEST_GUARDS = 10 * _SMALL_TREE  # terms of a Piecewise's conditions that SymPy may simplify


def name_of(variable: Any, role: str) -> str:
    """The name of a symbol, an indexed symbol, a dynamicsymbol or a derivative of one."""
    if isinstance(variable, sp.Symbol):
        return str(variable.name)
    if isinstance(variable, (sp.Indexed, MatrixElement)):
        return str(variable)
    if isinstance(variable, AppliedUndef):
        return str(variable.func.__name__)
    if isinstance(variable, sp.Derivative) and isinstance(variable.expr, AppliedUndef):
        return f"{name_of(variable.expr, role)}_{'d' * int(variable.derivative_count)}ot"
    raise PcmpcError(f"{role} must hold SymPy symbols, but has {variable!r}")


def _bottom_up(root: sp.Basic, done: Mapping[int, Any], is_leaf: Callable) -> Iterator[sp.Basic]:
    """Each part that is not yet done, after its arguments. The caller adds it, by its id."""
    stack = [root]
    while stack:
        part = stack[-1]
        waiting = (
            [] if id(part) in done or is_leaf(part) else [a for a in part.args if id(a) not in done]
        )
        if waiting:
            stack += waiting
        elif id(stack.pop()) not in done:
            yield part


def tree_size(expression: sp.Basic) -> int:
    """The number of terms if it were written out."""
    sizes: dict[int, int] = {}
    for part in _bottom_up(expression, sizes, lambda _: False):
        sizes[id(part)] = 1 + sum(sizes[id(each)] for each in part.args)
    return sizes[id(expression)]


def shown(value: Any) -> str:
    """For a message. To print a large expression could take hours."""
    parts = value if isinstance(value, (list, tuple, set, sp.MatrixBase)) else [value]
    if any(isinstance(part, sp.Basic) and tree_size(part) > _SMALL_TREE for part in parts):
        return "a long expression"
    return brief(repr(value))


def instance(template: sp.Expr, arguments: Mapping[sp.Symbol, Node]) -> Node:
    """A small expression in the back ends' own functions, with nodes in place of its symbols."""
    if template.is_Symbol:
        return arguments[template]
    if template.is_Atom:
        return constant(template if template.is_extended_real else math.nan)
    return apply(template.func, *(instance(each, arguments) for each in template.args))


def placeholders(func: Any, args: tuple[Node, ...]) -> tuple[sp.Expr, ...]:
    """Symbols for a template. A power's number is part of the operation, so it stays."""
    return tuple(
        exact(each.value) if func is sp.Pow and each.is_constant else sp.Symbol(f"a{i}", real=True)
        for i, each in enumerate(args)
    )


@cache
def _rewritten(func: Any, symbols: tuple[sp.Expr, ...]) -> sp.Expr:
    return sp.sympify(REWRITES[func](*symbols))


def _rewrite(func: Any, *args: Node) -> Node:
    symbols = placeholders(func, args)
    return instance(_rewritten(func, symbols), dict(zip(symbols, args, strict=True)))


class Translator:
    """Rewrites expressions over the user's variables as graphs over internal ones.

    No name that the user chose survives, so none can reach generated code.
    """

    def __init__(self, internal: Mapping[sp.Expr, Node]) -> None:
        self.real = {each: sp.Dummy(name_of(each, "variables"), real=True) for each in internal}
        self._known = {**internal, **{self.real[each]: node for each, node in internal.items()}}
        self._done: dict[int, Any] = {id(sp.true): ONE, id(sp.false): ZERO}
        self._alive: list[sp.Basic] = []  # so that no id is used twice
        self.written: dict[Node, Any] = {}  # an expression, or a pair to subtract
        self.relations: dict[Node, sp.Basic] = {}  # each constraint, by its row

    def __call__(self, value: Any, where: str) -> Node:
        try:
            written = expression = self._as_expression(value)
            if tree_size(expression) <= _SMALL_TREE:
                expression = expression.xreplace(self.real)  # SymPy simplifies real ones further
            self._alive.append(expression)
            for part in _bottom_up(expression, self._done, self._is_leaf):
                self._done[id(part)] = self._convert(part)
        except RecursionError:
            raise PcmpcError(f"{where}: the expression is nested too deeply for SymPy") from None
        except PcmpcError as error:
            raise PcmpcError(f"{where}: {error}") from None
        self.written[self._done[id(expression)]] = written
        return self._done[id(expression)]

    def difference(self, a: sp.Expr, b: sp.Expr, where: str) -> Node:
        if tree_size(a) + tree_size(b) <= _SMALL_TREE:
            return self(a - b, where)
        node = self(a, where) - self(b, where)
        self.written[node] = a, b
        return node

    @staticmethod
    def _as_expression(value: Any) -> sp.Expr:
        if isinstance(value, sp.MatrixExpr):
            value = value.as_explicit()
        if not isinstance(value, sp.Indexed) and getattr(value, "shape", None) in ((1, 1), (1,)):
            value = value[0, 0] if len(value.shape) == 2 else value[0]
        try:
            expression = sp.sympify(value, strict=True)  # strict: text is never evaluated
        except sp.SympifyError:
            expression = None
        if not isinstance(expression, sp.Expr) or expression.is_Matrix:
            raise PcmpcError(f"expected one SymPy expression or number, not {shown(value)}")
        return expression

    @staticmethod
    def _is_leaf(part: sp.Basic) -> bool:
        has_rule = part.func in REWRITES or isinstance(
            part, (sp.Piecewise, sp.Tuple, TableFunction)
        )
        return not has_rule

    def _convert(self, part: sp.Basic) -> Any:
        if self._is_leaf(part):
            return self._leaf(part)
        args = [self._done[id(each)] for each in part.args]
        if isinstance(part, sp.Tuple):
            return args
        if isinstance(part, sp.Piecewise):
            return self._branches(part, args)
        if part.func in (sp.Add, sp.Mul) or isinstance(part, TableFunction):
            node = apply(part.func, *args)
        elif part.func in _PAIRWISE:
            node = reduce(lambda a, b: _rewrite(part.func, a, b), args)
        else:
            node = _rewrite(part.func, *args)
        return self._finite(part, node)

    def _leaf(self, part: sp.Basic) -> Node:
        if isinstance(part, _VARIABLES) and part in self._known:
            return self._known[part]
        if isinstance(part, _VARIABLES[:-1]):
            raise self._undeclared(part)
        if not (isinstance(part, sp.Expr) and tree_size(part) <= _SMALL_TREE and part.is_number):
            raise PcmpcError(
                f"{part.func.__name__} is not supported, in {self._as_written(part)}. "
                "Write it with arithmetic, elementary functions, Abs, Max, Min or Piecewise"
            )
        try:
            return self._finite(part, constant(part))
        except (TypeError, OverflowError):
            return self._finite(part, constant(math.nan))

    def _finite(self, part: sp.Basic, node: Node) -> Node:
        if node.is_constant and not math.isfinite(node.value):
            raise PcmpcError(f"{self._as_written(part)} is not a finite real number")
        return node

    def _branches(self, part: sp.Piecewise, pieces: list[list[Node]]) -> Node:
        guards = [guard for _, guard in part.args]
        if guards[-1] != sp.true and not _covers_all(guards, self.real):
            raise PcmpcError(
                f"{self._as_written(part)} leaves a case open. End it with (value, True)"
            )
        result = pieces[-1][0]
        for value, guard in reversed(pieces[:-1]):
            result = apply(Choose, guard, value, result)
        return result

    def _as_written(self, part: sp.Basic) -> str:
        if tree_size(part) > _SMALL_TREE:
            return shown(part)
        return brief(part.xreplace({real: sp.Symbol(real.name) for real in self.real.values()}))

    def _undeclared(self, part: sp.Basic) -> PcmpcError:
        name = name_of(part, "expression")
        if any(real.name == name for real in self.real.values()):
            return PcmpcError(
                f"{name!r} is not the declared symbol of that name: their assumptions differ. "
                "Use the same symbol object throughout"
            )
        if isinstance(part, AppliedUndef) and any(a in self._known or a.args for a in part.args):
            return PcmpcError(
                f"{name!r} is an undefined function, so it has no value and no slope. Write it out "
                "in SymPy, as a network's layers can be, or give its values to pcmpc_ros.lookup"
            )
        return PcmpcError(f"undeclared symbol {name!r}. List it in states, inputs or parameters")


def _covers_all(guards: list[Any], real: Mapping[sp.Expr, sp.Expr]) -> bool:
    if sum(map(tree_size, guards)) > _LARGEST_GUARDS:
        return False
    return bool(sp.Or(*guards).xreplace(real).simplify() == sp.true)
