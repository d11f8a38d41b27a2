"""SymPy expressions in which what is shared is one object, however often it appears."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from pcmpc_ros.graph.node import Node, ordered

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
