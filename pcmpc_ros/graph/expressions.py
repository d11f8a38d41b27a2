"""SymPy expressions in which what is shared is one object, however often it appears."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from pcmpc_ros.graph.node import Node, ordered, variables
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.graph.translation import Translator

# SymPy compares equal expressions term by term unless they are the same object.
_MADE: dict[tuple[Any, ...], sp.Expr] = {}


def expressions(roots: Iterable[Node], symbols: Mapping[Node, sp.Expr]) -> list[sp.Expr]:
    """For graphs of arithmetic and elementary functions, with these in place of the variables."""
    roots, done = list(roots), dict(symbols)
    for node in ordered(roots):
        if node.is_constant:
            done[node] = sp.Integer(node.value) if node.value % 1 == 0 else sp.Float(node.value, 17)
        elif node.args:
            key = node.func, *(done[each] for each in node.args)
            if key not in _MADE:
                _MADE[key] = node.func(*key[1:], evaluate=False)
            done[node] = _MADE[key]
    return [done[root] for root in roots]


def numeric_function(symbols: Sequence[sp.Expr], rows: Iterable[sp.Expr]) -> Callable:
    """A function of one vector. Unlike lambdify's, its size follows the distinct operations."""
    inner = variables("x", len(symbols))
    translate = Translator(dict(zip(symbols, inner, strict=True)))
    return python_function([inner], [translate(row, "an expression") for row in rows])
