"""Turns SymPy as people write it into the small set of forms that both back ends evaluate."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import functions as fn

MAX_TERMS = 500_000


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


def _sinc(a: sp.Expr) -> sp.Expr:
    series = 1 - a**2 / 6 + a**4 / 120 - a**6 / 5040 + a**8 / 362880
    return fn.Choose(fn.Below(a**2, sp.Rational(1, 400)), series, sp.sin(a) / a)


def _heaviside(a: sp.Expr, at_zero: sp.Expr = sp.S.Half) -> sp.Expr:
    return fn.Below(0, a) + at_zero * fn.Same(a, 0)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    return base**exponent if exponent.is_number or base.is_number else fn.Power(base, exponent)


def _extreme(first_wins: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> Callable[..., sp.Expr]:
    def of_two(a: sp.Expr, b: sp.Expr) -> sp.Expr:
        # A NaN in either argument must come out, as it would from any other function.
        return fn.Choose(first_wins(a, b), a, fn.Choose(fn.Same(a, a), b, a))

    return lambda *args: functools.reduce(of_two, args)


_REWRITES: dict[Any, Callable[..., sp.Expr]] = {
    **{function: function for function in (sp.Add, sp.Mul, *fn.SMOOTH)},
    sp.Pow: _power,
    sp.Abs: fn.Magnitude,
    sp.sign: fn.Signum,
    sp.floor: fn.RoundDown,
    sp.ceiling: lambda a: -fn.RoundDown(-a),
    sp.Mod: lambda a, b: a - b * fn.RoundDown(a / b),
    sp.Max: _extreme(lambda a, b: fn.AtMost(b, a)),
    sp.Min: _extreme(fn.AtMost),
    sp.Heaviside: _heaviside,
    sp.sinc: _sinc,
    sp.sec: lambda a: 1 / sp.cos(a),
    sp.csc: lambda a: 1 / sp.sin(a),
    sp.cot: lambda a: sp.cos(a) / sp.sin(a),
    sp.coth: lambda a: 1 / sp.tanh(a),
    sp.sech: lambda a: 1 / sp.cosh(a),
    sp.erfc: lambda a: 1 - sp.erf(a),
    sp.re: lambda a: a,
    sp.conjugate: lambda a: a,
    sp.im: lambda a: sp.S.Zero,
    sp.UnevaluatedExpr: lambda a: a,
    sp.StrictLessThan: fn.Below,
    sp.LessThan: fn.AtMost,
    sp.StrictGreaterThan: lambda a, b: fn.Below(b, a),
    sp.GreaterThan: lambda a, b: fn.AtMost(b, a),
    sp.Equality: fn.Same,
    sp.Unequality: lambda a, b: 1 - fn.Same(a, b),
    sp.And: sp.Mul,
    sp.Or: lambda *args: fn.Below(0, sp.Add(*args)),
    sp.Not: lambda a: 1 - a,
    sp.ITE: fn.Choose,
}


def brief(expression: Any) -> str:
    text = str(expression)
    return text if len(text) <= 120 else text[:117] + "..."


def _count_terms(expression: sp.Basic, seen: dict[int, int]) -> int:
    """The size of the tree, found without walking shared branches twice."""
    if id(expression) not in seen:
        seen[id(expression)] = 1 + sum(_count_terms(arg, seen) for arg in expression.args)
    return seen[id(expression)]


class Translator:
    """Rewrites expressions over the user's variables as expressions over internal symbols.

    No name that the user chose survives, so none can reach generated code.
    """

    def __init__(self, internal: Mapping[sp.Expr, sp.Symbol]) -> None:
        self._real = {
            variable: sp.Dummy(name_of(variable, "variables"), real=True) for variable in internal
        }
        self._done = {self._real[variable]: symbol for variable, symbol in internal.items()}
        self._done.update({sp.true: sp.S.One, sp.false: sp.S.Zero})

    def __call__(self, value: Any, where: str) -> sp.Expr:
        try:
            expression = self._as_expression(value)
            if _count_terms(expression, {}) > MAX_TERMS:
                raise PcmpcError(f"it has more than {MAX_TERMS} terms, which is the limit")
            return self._convert(expression.xreplace(self._real))
        except RecursionError:
            raise PcmpcError(f"{where}: the expression is nested too deeply") from None
        except PcmpcError as error:
            raise PcmpcError(f"{where}: {error}") from None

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
            raise PcmpcError(f"expected one SymPy expression or number, not {brief(repr(value))}")
        return expression

    def _convert(self, node: sp.Basic) -> sp.Expr:
        if node not in self._done:
            self._done[node] = self._convert_new(node)
        return self._done[node]

    def _convert_new(self, node: sp.Basic) -> sp.Expr:
        if isinstance(node, (sp.Symbol, sp.Indexed, MatrixElement, AppliedUndef)):
            raise self._undeclared(node)
        if isinstance(node, sp.Expr) and node.is_number:
            return self._constant(node)
        if isinstance(node, sp.Piecewise):
            return self._branches(node)
        if node.func not in _REWRITES:
            raise PcmpcError(
                f"{node.func.__name__} is not supported, in {self._as_written(node)}. "
                "Write it with arithmetic, elementary functions, Abs, Max, Min or Piecewise"
            )
        return _REWRITES[node.func](*[self._convert(arg) for arg in node.args])

    def _branches(self, node: sp.Piecewise) -> sp.Expr:
        *guarded, (last, condition) = node.args
        guards = [guard for _, guard in node.args]
        if condition != sp.true and sp.Or(*guards).simplify() != sp.true:
            raise PcmpcError(
                f"{self._as_written(node)} leaves a case open. End it with (value, True)"
            )
        result = self._convert(last)
        for value, guard in reversed(guarded):
            result = fn.Choose(self._convert(guard), self._convert(value), result)
        return result

    @staticmethod
    def _constant(node: sp.Expr) -> sp.Expr:
        try:
            value = float(node)
        except (TypeError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise PcmpcError(f"{brief(node)} is not a finite real number")
        if node.is_Rational and max(abs(node.p), node.q) < 2**31:
            return node
        if (2 * value).is_integer() and abs(value) < 2**31:
            return sp.Rational(value)  # so that x**2.0 and x**0.5 are a square and a root
        return sp.Float(value, 17)  # enough digits to print every bit

    def _as_written(self, node: sp.Basic) -> str:
        return brief(node.xreplace({real: sp.Symbol(real.name) for real in self._real.values()}))

    def _undeclared(self, node: sp.Basic) -> PcmpcError:
        name = name_of(node, "expression")
        if any(real.name == name for real in self._real.values()):
            return PcmpcError(
                f"{name!r} is not the declared symbol of that name: their assumptions differ. "
                "Use the same symbol object throughout"
            )
        return PcmpcError(f"undeclared symbol {name!r}. List it in states, inputs or parameters")
