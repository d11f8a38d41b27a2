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


def forward(
    outputs: Sequence[Node], seeds: Mapping[Node, Tangent], most: float = float("inf")
) -> list[Tangent]:
    """The outputs' tangents, given the variables'. Gives up after `most` terms."""
    tangents, terms = dict(seeds), 0
    for node in ordered(outputs):
        if node.func is Choose:
            a, b = (tangents.get(each, {}) for each in node.args[1:])
            found = {d: apply(Choose, node.args[0], a.get(d, ZERO), b.get(d, ZERO)) for d in a | b}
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
    """Of the weighted sum of the outputs, in one sweep back."""
    nodes, mask = ordered(outputs), reduce(int.__or__, (each.mask for each in wrt))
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
