"""One operation and its arguments. Equal ones are the same object, so each is counted once.

Nothing here recurses: a model may be deeper than Python's stack.
"""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from pcmpc_ros.graph.functions import NAMESPACE, Choose, Guarded, Magnitude

_KNOWN: weakref.WeakValueDictionary[bytes, Node] = weakref.WeakValueDictionary()
_BITS: dict[str, int] = {}


class Node:
    """Make one with constant(), variable() or apply(), or by arithmetic."""

    __slots__ = ("__weakref__", "args", "func", "key", "mask", "value")
    func: Any  # a SymPy class, or None for a constant or a variable
    args: tuple[Node, ...]
    value: Any  # a constant's number, or a variable's name
    key: bytes  # a hash of the whole expression, the same in every process
    mask: int  # one bit for each variable in it

    @property
    def is_constant(self) -> bool:
        return not self.mask

    def depends_on(self, variables: Iterable[Node]) -> bool:
        return any(self.mask & each.mask for each in variables)

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else add(self, constant(other))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else multiply(self, constant(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Node:
        return multiply(constant(-1), self)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __pow__(self, exponent: float) -> Node:
        return apply(sp.Pow, self, constant(exponent))

    def __truediv__(self, other: Any) -> Any:
        return self * constant(other) ** -1


def _node(func: Any, args: tuple[Node, ...], value: Any, mask: int) -> Node:
    label = repr(value) if func is None else func.__name__
    key = hashlib.blake2b(
        b"".join([label.encode(), *(a.key for a in args)]), digest_size=16
    ).digest()
    node = _KNOWN.get(key)
    if node is None:
        node = _KNOWN[key] = Node()
        node.func, node.args, node.value, node.key, node.mask = func, args, value, key, mask
    return node


def constant(value: Any) -> Node:
    """A Node is returned as it is."""
    return value if isinstance(value, Node) else _node(None, (), float(value) + 0.0, 0)


def variable(name: str) -> Node:
    return _node(None, (), name, _BITS.setdefault(name, 1 << len(_BITS)))


def variables(prefix: str, count: int) -> tuple[Node, ...]:
    return tuple(variable(f"{prefix}{index}") for index in range(count))


ZERO, ONE = constant(0), constant(1)


def _place(node: Node) -> tuple[int, bytes]:
    """Constants first, and what has few variables next: that is the likeliest to be shared."""
    return node.mask.bit_count(), node.key


def add(a: Node, b: Node) -> Node:
    a, b = sorted((a, b), key=_place)
    if b.is_constant:
        return constant(a.value + b.value)
    return b if a is ZERO else _node(sp.Add, (a, b), None, a.mask | b.mask)


def multiply(a: Node, b: Node) -> Node:
    a, b = sorted((a, b), key=_place)
    if a is ZERO or b is ZERO:
        return ZERO
    if b.is_constant:
        return constant(a.value * b.value)
    if a.is_constant and b.func is sp.Mul and b.args[0].is_constant:
        a, b = constant(a.value * b.args[0].value), b.args[1]
    return b if a is ONE else _node(sp.Mul, (a, b), None, a.mask | b.mask)


def total(terms: Iterable[Node]) -> Node:
    return reduce(add, sorted(terms, key=_place), ZERO)


def apply(func: Any, *args: Node) -> Node:
    if func is sp.Add:
        return total(args)
    if func is sp.Mul:
        return reduce(multiply, sorted(args, key=_place))
    mask = reduce(int.__or__, (each.mask for each in args))
    if not mask:
        with np.errstate(all="ignore"):
            return constant(numeric(func)(*(each.value for each in args)))
    return _simpler(func, *args) or _node(func, args, None, mask)


def _simpler(func: Any, *args: Node) -> Node | None:
    first = args[0]
    if func is Choose and (first.is_constant or args[1] is args[2]):
        return args[2] if first is ZERO else args[1]
    if func is Guarded and (first.is_constant or args[1].is_constant):
        return multiply(*args)
    if func is sp.Pow and args[1].is_constant:
        exponent = args[1].value
        if exponent in (0, 1):
            return first if exponent else ONE
        # These two keep a norm smooth where it is, as SymPy does for real symbols.
        if first.func is Magnitude and exponent % 2 == 0:
            return first.args[0] ** exponent
        if first.func is sp.Pow and first.args[1].value == 2:
            return apply(Magnitude, first.args[0]) ** (2 * exponent)
    return None


def numeric(func: Any) -> Any:
    """The operation on NumPy arrays. A table brings its own."""
    return NAMESPACE.get(func.__name__) or func._imp_


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Each distinct node once, after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [each for each in stack[-1].args if each not in done]
        if waiting and stack[-1] not in done:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def count_operations(roots: Iterable[Node]) -> int:
    return sum(bool(node.args) for node in ordered(roots))


def substituted(roots: Iterable[Node], changes: Mapping[Node, Node]) -> list[Node]:
    roots, new = list(roots), dict(changes)
    mask = reduce(int.__or__, (each.mask for each in changes), 0)
    for node in ordered(roots):
        if node.args and node.mask & mask:
            new[node] = apply(node.func, *(new.get(each, each) for each in node.args))
    return [new.get(root, root) for root in roots]
