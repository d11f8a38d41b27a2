"""Checks the shapes of a Problem's arguments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.translation import name_of, shown


def listed(items: Any, where: str) -> tuple[Any, ...]:
    if isinstance(items, sp.MatrixExpr):
        items = items.as_explicit()
    if items is None:
        return ()
    if isinstance(items, (str, bytes, Mapping, set, frozenset)):
        raise PcmpcError(f"{where} must be a list or a Matrix, not {shown(items)}")
    if isinstance(items, (Iterable, sp.MatrixBase)):
        return tuple(items)
    return (items,)


def mapping(given: Any, where: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise PcmpcError(f"{where} must be a dictionary, not {shown(given)}")
    return given or {}


def check_distinct(names: list[str], parameters: Iterable[Any]) -> None:
    counts = Counter([*names, *(name_of(key, "parameters") for key in parameters)])
    for name, count in counts.items():
        if count > 1:
            raise PcmpcError(f"the name {name!r} is declared {count} times")
