"""Derivatives of a graph. SymPy differentiates each kind of operation, and these chain them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, reduce
from typing import Any

import sympy as sp

from pcmpc_ros.graph.functions import Choose, Guarded
from pcmpc_ros.graph.node import ONE, ZERO, Node, add, apply, multiply, ordered
from pcmpc_ros.graph.translation import instance, placeholders

Tangent = dict[Any, Node]  # the derivative in each direction where it is not zero


class TooLargeError(Exception):
    pass


@cache
def _template(func: Any, symbols: tuple[sp.Expr, ...], index: int) -> sp.Expr:
    return func(*symbols).diff(symbols[index])


def _partial(node: Node, index: int) -> Node:
    if node.func is sp.Add:
        return ONE
    if node.func in (sp.Mul, Guarded):
        return node.args[1 - index]
    symbols = placeholders(node.func, node.args)
    return instance(
        _template(node.func, symbols, index), dict(zip(symbols, node.args, strict=True))
    )


def _chained(node: Node, index: int, change: Node) -> Node:
    if node.func is Choose:
        return apply(Choose, node.args[0], *((change, ZERO) if index == 1 else (ZERO, change)))
    if node.func is Guarded and index == 1:
        return apply(Guarded, node.args[0], change)
    return apply(Guarded if node.func is Guarded else sp.Mul, change, _partial(node, index))


def _chosen(condition: Node, a: Tangent, b: Tangent) -> Tangent:
    return {d: apply(Choose, condition, a.get(d, ZERO), b.get(d, ZERO)) for d in a | b}


def unit_seeds(wrt: Sequence[Node]) -> dict[Node, Tangent]:
    """For forward(), to get the slopes by the index in `wrt`."""
    return {each: {index: ONE} for index, each in enumerate(wrt)}


def forward(
    outputs: Sequence[Node], seeds: Mapping[Node, Tangent], most: float = float("inf")
) -> list[Tangent]:
    """The outputs' tangents, given the variables'. Gives up after `most` terms."""
    tangents, terms = dict(seeds), 0
    for node in ordered(outputs):
        if node.func is Choose:
            found = _chosen(node.args[0], *(tangents.get(each, {}) for each in node.args[1:]))
        elif node.args:
            found = {}
            for index, each in enumerate(node.args):
                for direction, change in tangents.get(each, {}).items():
                    found[direction] = add(
                        found.get(direction, ZERO), _chained(node, index, change)
                    )
        else:
            continue
        tangents[node] = {direction: each for direction, each in found.items() if each is not ZERO}
        if (terms := terms + len(found)) > most:
            raise TooLargeError
    return [tangents.get(each, {}) for each in outputs]


def gradient(outputs: Sequence[Node], weights: Sequence[Node], wrt: Sequence[Node]) -> list[Node]:
    """Of the weighted sum of the outputs, in one sweep back, which ends at each of `wrt`."""
    ends, mask = set(wrt), reduce(int.__or__, (each.mask for each in wrt))
    nodes = [node for node in ordered(outputs) if node not in ends]
    adjoints: dict[Node, Node] = {}
    for output, weight in zip(outputs, weights, strict=True):
        adjoints[output] = add(adjoints.get(output, ZERO), weight)
    in_branch = set(ordered(a for node in nodes if node.func is Choose for a in node.args[1:]))
    for node in reversed(nodes):
        adjoint = adjoints.get(node, ZERO)
        for index, each in enumerate(node.args if adjoint is not ZERO else ()):
            if node.func is Choose:
                term = _chained(node, index, adjoint) if index else ZERO
            elif each.mask & mask:
                partial = _partial(node, index)
                term = (
                    apply(Guarded, adjoint, partial)
                    if node in in_branch
                    else multiply(adjoint, partial)
                )
            else:
                continue
            adjoints[each] = add(adjoints.get(each, ZERO), term)
    return [adjoints.get(each, ZERO) for each in wrt]


def from_both_ends(rows: Sequence[Node], wrt: Sequence[Node], most: float) -> list[Tangent]:
    """Each row's slopes by the index in `wrt`: forwards through what rows share, and backwards
    through what each has to itself. Gives up at an inner branch, whose unused side may be NaN.
    """

    def sides(row: Node) -> list[Node]:
        return [*sides(row.args[1]), *sides(row.args[2])] if row.func is Choose else [row]

    def slopes(row: Node) -> Tangent:
        is_choice = row.func is Choose
        return _chosen(row.args[0], *map(slopes, row.args[1:])) if is_choice else found[row]

    plain = list(dict.fromkeys(side for row in rows for side in sides(row)))
    found = dict(zip(plain, _from_both_ends(plain, wrt, most), strict=True))
    return [slopes(row) for row in rows]


def _from_both_ends(rows: Sequence[Node], wrt: Sequence[Node], most: float) -> list[Tangent]:
    nodes = [node for node in ordered(rows) if node.depends_on(wrt)]
    if any(node.func in (Choose, Guarded) for node in nodes):
        raise TooLargeError
    users = {node: set[Node]() for node in nodes}
    for row in users.keys() & set(rows):
        users[row].add(row)
    for node in reversed(nodes):
        for each in users.keys() & node.args:
            users[each] |= users[node]
    shared = {node for node in nodes if len(users[node]) > 1 or not node.args}
    # For each row, the shared nodes that it reads itself.
    read = {row: dict.fromkeys({row} & shared) for row in rows}
    for node in nodes:
        for row in () if node in shared else users[node]:
            read[row].update(dict.fromkeys(each for each in node.args if each in shared))
    needed = [node for its in read.values() for node in its]
    tangents = dict(zip(needed, forward(needed, unit_seeds(wrt), most), strict=True))
    found: list[Tangent] = []
    for row in rows:
        slopes: Tangent = {}
        found.append(slopes)
        through = list(read[row])
        for node, adjoint in zip(through, through and gradient([row], [ONE], through), strict=True):
            for index, change in tangents[node].items():
                slopes[index] = add(slopes.get(index, ZERO), multiply(adjoint, change))
    return [{at: each for at, each in slopes.items() if each is not ZERO} for slopes in found]
