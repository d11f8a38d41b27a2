"""SymPy's functions, in terms of the few that both back ends evaluate."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp

from pcmpc_ros.graph import functions as fn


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


REWRITES: dict[Any, Callable[..., sp.Expr]] = {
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


def exact(value: float) -> sp.Expr:
    """So that x**2.0 and x**0.5 are a square and a root, and any other prints with every bit."""
    return (
        sp.Rational(value)
        if (2 * value).is_integer() and abs(value) < 2**31
        else sp.Float(value, 17)
    )
