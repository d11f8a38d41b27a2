"""Recognises the root of a sum of squares, however SymPy has arranged it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from pcmpc_ros.graph.functions import Below, Choose, Magnitude
from pcmpc_ros.graph.node import ZERO, Node, apply, constant, ordered, total

_MOST_TERMS = 200  # of a sum. One that shares its parts could have millions
_DEEPEST_PRODUCT = 8  # of squares, as the search for its root recurses


def as_cone(row: Node, moving: Sequence[Node]) -> tuple[list[Node], Node] | None:
    """For a row that is one norm less a radius: the norm's entries, and that radius."""
    terms = [each for term in _terms(row) for each in _split_by_sign(*term, moving)]
    found = [
        (place, [entry * factor for entry in entries])
        for place, (factor, term) in enumerate(terms)
        if factor > 0 and term.depends_on(moving) and (entries := _norm_entries(term))
    ]
    if len(found) != 1 or len(terms) > _MOST_TERMS:
        return None
    place, entries = found[0]
    return entries, -total(term * factor for factor, term in terms[:place] + terms[place + 1 :])


def _split_by_sign(factor: float, term: Node, moving: Sequence[Node]) -> list[tuple[float, Node]]:
    """A norm times a parameter is a norm while that is positive. Otherwise it is in the radius."""
    for scale, norm in (term.args, term.args[::-1]) if factor > 0 and term.func is sp.Mul else ():
        if not scale.depends_on(moving) and (entries := _norm_entries(norm)):
            positive = apply(Choose, apply(Below, ZERO, scale), scale, ZERO)
            scaled = total((positive * entry) ** 2 for entry in entries) ** 0.5
            return [(factor, scaled), (factor, (scale - positive) * norm)]
    return [(factor, term)]


def as_ball(row: Node, moving: Sequence[Node]) -> tuple[list[Node], Node] | None:
    """The same for a sum of squares that something constant bounds."""
    entries, rest = [], []
    for factor, term in _terms(row):
        if not term.depends_on(moving):
            rest.append(term * -factor)
        elif factor > 0 and (root := _root_of(term)):
            entries.append(root * factor**0.5)
        else:
            return None
    squared = total(rest)
    return entries, apply(Choose, apply(Below, ZERO, squared), squared**0.5, squared)


def with_norms_defined(roots: Sequence[Node]) -> list[Node]:
    """At its origin a norm then has slopes of zero, and not ones that are undefined."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        entries = _norm_entries(node) if node.func is sp.Pow else None
        is_norm = bool(entries) and not any(entry.is_constant for entry in entries or ())
        if is_norm or any(each in new for each in node.args):
            args = [new.get(each, each) for each in node.args]
            new[node] = apply(node.func, *args)
            if is_norm:  # a NaN under the root must still come out
                new[node] = apply(Choose, apply(Below, ZERO, args[0]), new[node], args[0])
    return [new.get(root, root) for root in roots]


def _terms(node: Node) -> Iterator[tuple[float, Node]]:
    stack, count = [(1.0, node)], 0
    while stack and (count := count + 1) < 4 * _MOST_TERMS:
        factor, part = stack.pop()
        if part.func is sp.Add:
            stack += [(factor, each) for each in part.args]
        elif part.func is sp.Mul and part.args[0].is_constant:
            stack.append((factor * part.args[0].value, part.args[1]))
        else:
            yield factor, part
    yield from stack


def _norm_entries(node: Node) -> list[Node] | None:
    if node.func is Magnitude:
        return [node.args[0]]
    if node.func is not sp.Pow or node.args[1] is not constant(0.5):
        return None
    entries = []
    for factor, term in _terms(node.args[0]):
        if factor < 0 or (root := _root_of(term)) is None:
            return None
        entries.append(root * factor**0.5)
    return entries


def _root_of(square: Node, depth: int = _DEEPEST_PRODUCT) -> Node | None:
    if square.is_constant:
        return constant(square.value**0.5) if square.value >= 0 else None
    if square.func is sp.Pow and square.args[1].is_constant and square.args[1].value % 2 == 0:
        return square.args[0] ** (square.args[1].value / 2)
    if square.func is not sp.Mul or not depth:
        return None
    if square.args[0] is square.args[1]:
        return square.args[0]
    first, second = (_root_of(each, depth - 1) for each in square.args)
    return None if first is None or second is None else first * second
