"""Prints a graph as a NumPy function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp

from pcmpc_ros.graph.functions import NAMESPACE
from pcmpc_ros.graph.node import Node, numeric, ordered


def python_source(name: str, arguments: Sequence[Sequence[Node]], outputs: Sequence[Node]) -> str:
    """A function of one sequence for each argument, which returns the list of outputs."""
    groups = reversed(list(enumerate(arguments)))  # where one is in two, the first counts
    places = {each: f"a{i}[{j}]" for i, group in groups for j, each in enumerate(group)}
    lines, names = [f"def {name}({', '.join(f'a{i}' for i in range(len(arguments)))}):"], {}
    for index, node in enumerate(ordered(outputs)):
        if node.is_constant:
            names[node] = f"({node.value!r})"
            continue
        names[node], parts = f"t{index}", [names[each] for each in node.args]
        if node.func in (sp.Add, sp.Mul):
            text = (" + " if node.func is sp.Add else " * ").join(parts)
        elif node.func is sp.Pow and node.args[1].value == 2:
            text = f"{parts[0]} * {parts[0]}"
        else:
            text = f"{node.func.__name__}({', '.join(parts)})" if parts else places[node]
        lines.append(f"    t{index} = {text}")
    return "\n".join([*lines, f"    return [{', '.join(names[each] for each in outputs)}]\n"])


def namespace_for(roots: Iterable[Node]) -> dict[str, Any]:
    """What their printed source needs, and that of their derivatives."""
    families = (getattr(node.func, "family", ()) for node in ordered(roots))
    return NAMESPACE | {func.__name__: numeric(func) for family in families for func in family}


def python_function(arguments: Sequence[Sequence[Node]], outputs: Sequence[Node]) -> Callable:
    names = namespace_for(outputs)
    exec(python_source("generated", arguments, outputs), names)
    return names["generated"]
