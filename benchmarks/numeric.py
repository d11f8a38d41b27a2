"""Evaluates expressions that are too large for SymPy's lambdify."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import sympy as sp

from pcmpc_ros.graph.node import variables
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.graph.translation import Translator


def numeric_function(symbols: Sequence[sp.Expr], rows: Iterable[sp.Expr]) -> Callable:
    """A function of one vector. Unlike lambdify's, its size follows the distinct operations."""
    inner = variables("x", len(symbols))
    translate = Translator(dict(zip(symbols, inner, strict=True)))
    return python_function([inner], [translate(row, "an expression") for row in rows])
