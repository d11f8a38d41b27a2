"""The constraints that a user writes, as rows that are at most zero, or zero."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.node import Node
from pcmpc_ros.graph.translation import Translator, shown


class Constraint(NamedTuple):
    row: Node
    opposite: Node | None = None  # its negative, as it would have been written
    is_equality: bool = False
    is_terminal: bool = False
    price: Node | None = None  # of a unit of violation, if it is soft


def read_constraints(
    translate: Translator, given: Iterable[Any], where: str, moving: Sequence[Node]
) -> Iterator[Constraint]:
    for constraint in given:
        is_equality = isinstance(constraint, sp.Equality)
        if isinstance(constraint, sp.And):
            yield from read_constraints(translate, constraint.args, where, moving)
        elif is_equality and constraint.lhs.is_Matrix:
            rows = (sp.Eq(a, b) for a, b in zip(constraint.lhs, constraint.rhs, strict=True))
            yield from read_constraints(translate, rows, where, moving)
        elif constraint is not True and constraint is not sp.true:
            if not (is_equality or hasattr(constraint, "lts")):
                raise PcmpcError(
                    f"the constraint {shown(constraint)} is not an inequality or an equality. "
                    "Use <=, >= or sp.Eq(a, b): Python's == compares at once"
                )
            low, high = constraint.args if is_equality else (constraint.lts, constraint.gts)
            row = translate.difference(low, high, where)
            if not row.depends_on(moving):
                raise PcmpcError(f"the constraint {shown(constraint)} has no state and no input")
            translate.relations[row] = constraint
            yield Constraint(row, translate.difference(high, low, where), is_equality)


def join_opposites(constraints: list[Constraint]) -> list[Constraint]:
    """Two firm inequalities that leave no room between them are one equality."""
    joined: list[Constraint] = []
    for each in constraints:
        opposite = each._replace(row=each.opposite or each.row, opposite=each.row)
        if not each.is_equality and each.price is None and opposite in joined:
            joined.remove(opposite)
            each = each._replace(is_equality=True)
        joined.append(each)
    return joined
