"""Prints graphs as C over `vec`, which holds one value for each of several stages."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from pcmpc_ros.codegen.derivatives import Matrix, Place
from pcmpc_ros.graph.node import Node, ordered

_LARGEST_PRODUCT = 16  # higher powers call pow
_LONGEST_INLINED = 8000  # characters
# Statements. A compiler's time grows faster than a function does, so a long one is cut in pieces.
_LONGEST_WHOLE, _PIECE = 3000, 1000


def table(kind: str, name: str, values: Iterable[float]) -> str:
    # The extra entry keeps an empty table legal.
    return f"static const {kind} {name}[] = {{{', '.join(map(repr, [*values, 0]))}}};"


def _signature(name: str, reads: Sequence[str], writes: Sequence[str]) -> str:
    arguments = [f"const vec *restrict {array}" for array in reads]
    return (
        f"void {name}({', '.join([*arguments, *(f'vec *restrict {array}' for array in writes)])})"
    )


def _braced(lines: Iterable[str]) -> str:
    return " {\n" + "".join(f"    {line}\n" for line in lines) + "}"


def function(name: str, reads: Sequence[str], writes: Sequence[str], lines: Iterable[str]) -> str:
    body = _braced(lines)
    # Inlined, a small function keeps its arrays in registers. A large one only slows the build.
    is_small = len(body) < _LONGEST_INLINED and name.startswith("add_")
    inline = "ALWAYS_INLINE" if is_small else "inline"
    return f"\nstatic {inline} {_signature(name, reads, writes)}{body}"


class Printer:
    """`pieces` collects the parts of long functions, each to be compiled by itself.

    They pass values on in the caller's scratch. `tables` says where each one's data begins.
    """

    def __init__(self, places: Mapping[Node, str], tables: Mapping[str, int]) -> None:
        self._places, self._tables = dict(places), tables
        self.pieces: list[str] = []
        self.scratch_size = 1

    def function(
        self,
        name: str,
        reads: Sequence[str],
        values: Mapping[str, Sequence[Node]],
        matrix: tuple[str, Matrix, Callable[[Place], int]] | None = None,
    ) -> str:
        """Sets each array of `values`, and the matrix's entries at the indices that are given."""
        writes = list(values)
        targets = [
            (f"{array}[{i}]", node) for array in values for i, node in enumerate(values[array])
        ]
        array, entries, index_of = matrix or ("", Matrix(), hash)
        if matrix:
            writes.append(array)
        targets += [(f"{array}[{index_of(at)}]", node) for at, node in entries.written.items()]
        used = sorted({result for _, result in entries.swept.values()})
        results = [(f"result[{i}]", entries.results[i]) for i in used]
        nodes = [node for node in ordered(n for _, n in targets + results) if node.args]
        self._places.update({seed: f"seed[{i}]" for i, seed in enumerate(entries.seeds)})
        if not results and len(nodes) <= _LONGEST_WHOLE:
            return function(name, reads, [*writes, "t"], self._statements(nodes, targets, {}))

        mask = sum(seed.mask for seed in entries.seeds)
        once = _cut([node for node in nodes if not node.mask & mask], targets)
        repeated = _cut([node for node in nodes if node.mask & mask], results) if results else []
        shared = _shared(once + repeated)
        arrays = [*reads, "seed"], [*writes, "result", "t"]
        declarations, calls = [], []
        for piece, its_targets in once + repeated:
            head = _signature(f"piece_{len(self.pieces)}", *arrays)
            declarations.append(f"\nACROSS_FILES {head};")
            calls.append(f"piece_{len(self.pieces)}({', '.join(arrays[0] + arrays[1])});")
            self.pieces.append(
                declarations[-1][:-1] + _braced(self._statements(piece, its_targets, shared))
            )
        self.scratch_size = max(self.scratch_size, len(shared))
        lines = [f"vec result[{len(entries.results) + 1}];"]
        lines += [f"vec seed[{len(entries.seeds) + 1}] = {{{{0}}}};", *calls[: len(once)]]
        if results:
            lines += _sweep(array, entries, index_of, calls[len(once) :])
        return "".join(declarations) + function(name, reads, [*writes, "t"], lines)

    def _statements(
        self, nodes: Sequence[Node], targets: Sequence[tuple[str, Node]], shared: Mapping[Node, int]
    ) -> list[str]:
        local = {node: f"v{index}" for index, node in enumerate(nodes)}
        after: dict[Node, list[str]] = {}
        for target, node in [*targets, *((f"t[{shared[n]}]", n) for n in nodes if n in shared)]:
            after.setdefault(node, []).append(target)

        def name(node: Node) -> str:
            if node.is_constant:
                return f"splat({node.value!r})" if math.isfinite(node.value) else "splat(NAN)"
            return local.get(node) or self._places.get(node) or f"t[{shared[node]}]"

        lines, circulars = [], dict[Node, str]()
        for node in nodes:
            arguments = [name(each) for each in node.args]
            if node.func in (sp.sin, sp.cos):
                if node.args[0] not in circulars:
                    circulars[node.args[0]] = f"c{len(circulars)}"
                    lines.append(
                        f"const Circular {circulars[node.args[0]]} = circular({arguments[0]});"
                    )
                value = f"{circulars[node.args[0]]}.{node.func.__name__}"
            else:
                value = self._operation(node, arguments)
            lines.append(f"const vec {local[node]} = {value};")
            lines += [f"{target} = {local[node]};" for target in after.pop(node, ())]
        return lines + [
            f"{target} = {name(node)};" for node, each in after.items() for target in each
        ]

    def _operation(self, node: Node, arguments: list[str]) -> str:
        if node.func is sp.Mul and node.args[0].value == -1:
            return f"-{arguments[1]}"
        if node.func in (sp.Add, sp.Mul):
            return (" + " if node.func is sp.Add else " * ").join(arguments)
        if node.func is sp.Pow:
            return _power(node.args[1], *arguments)
        if hasattr(node.func, "digest"):
            orders, points = [*node.func.orders, 0][:2], [*arguments, "splat(0)"][:2]
            data = f"TABLES + {self._tables[node.func.digest]}"
            return f"vec_lookup({data}, {points[0]}, {points[1]}, {orders[0]}, {orders[1]})"
        return f"vec_{node.func.__name__.lower()}({', '.join(arguments)})"


Piece = tuple[list[Node], list[tuple[str, Node]]]  # what it computes, and the targets that it sets


def _cut(nodes: list[Node], targets: list[tuple[str, Node]]) -> list[Piece]:
    pieces: list[Piece] = [(nodes[i : i + _PIECE], []) for i in range(0, len(nodes) or 1, _PIECE)]
    home = {node: index // _PIECE for index, node in enumerate(nodes)}
    for target in targets:
        pieces[home.get(target[1], 0)][1].append(target)
    return pieces


def _shared(pieces: list[Piece]) -> dict[Node, int]:
    """A place in the buffer for each value that another piece needs."""
    shared: dict[Node, int] = {}
    for nodes, targets in pieces:
        own = set(nodes)
        for needed in [*(each for node in nodes for each in node.args), *(n for _, n in targets)]:
            if needed.args and needed not in own:
                shared.setdefault(needed, len(shared))
    return shared


def _sweep(
    array: str, matrix: Matrix, index_of: Callable[[Place], int], calls: list[str]
) -> list[str]:
    moves = sorted((seed, result, index_of(at)) for at, (seed, result) in matrix.swept.items())
    seeds = range(len(matrix.seeds) + 1)
    return [
        table("int", "first", (sum(move[0] < seed for move in moves) for seed in seeds)),
        table("int", "from", (move[1] for move in moves)),
        table("int", "to", (move[2] for move in moves)),
        f"FOR(s, {len(matrix.seeds)}) {{",
        "    seed[s] = splat(1);",
        *(f"    {call}" for call in calls),
        "    seed[s] = splat(0);",
        f"    for (int e = first[s]; e < first[s + 1]; e++) {array}[to[e]] = result[from[e]];",
        "}",
    ]


def _power(exponent: Node, text: str, exponent_text: str) -> str:
    halves = 2 * exponent.value if exponent.is_constant else math.nan
    if not (halves.is_integer() and abs(halves) <= _LARGEST_PRODUCT * (2 - halves % 2)):
        return f"vec_power({text}, {exponent_text})"
    count = int(abs(halves)) if halves % 2 else int(abs(halves)) // 2
    if halves % 2:
        text = f"vec_sqrt({text})"
    if halves < 0:
        text = f"(1.0 / {text})"
    return text if count == 1 else f"vec_whole_power({text}, {count})"
