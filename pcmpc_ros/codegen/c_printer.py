"""Prints expressions as C over `vec`, which holds one value for each of several stages."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

_LARGEST_PRODUCT = 16  # higher powers call pow


def print_assignments(targets: Mapping[str, sp.Expr], places: Mapping[sp.Symbol, str]) -> list[str]:
    """Statements that set each target, with shared subexpressions computed once."""
    shared, results = sp.cse(list(targets.values()), sp.numbered_symbols("t"), order="none")
    names = {**places, **{symbol: symbol.name for symbol, _ in shared}}
    lines = [f"const vec {symbol} = {_print(value, names)};" for symbol, value in shared]
    return lines + [
        f"{target} = {_print(result, names)};"
        for target, result in zip(targets, results, strict=True)
    ]


def _print(node: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
    if node.is_Symbol:
        return names[node]
    if not node.free_symbols and node.is_comparable:
        return f"splat({float(node)!r})"
    if node.is_Pow:
        return _print_power(node.base, node.exp, names)
    if node.is_Atom:
        return "splat(NAN)"  # a derivative that is complex or infinite everywhere
    arguments = [_print(argument, names) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return "(" + (" + " if node.is_Add else " * ").join(arguments) + ")"
    return f"vec_{node.func.__name__.lower()}({', '.join(arguments)})"


def _print_power(base: sp.Expr, exponent: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
    text = _print(base, names)
    if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent.p) <= _LARGEST_PRODUCT):
        return f"vec_power({text}, {_print(exponent, names)})"
    if exponent.q == 2:
        text = f"vec_sqrt({text})"
    if exponent.p < 0:
        text = f"(1.0 / {text})"
    return text if abs(exponent.p) == 1 else f"vec_whole_power({text}, {abs(exponent.p)})"
