"""A joint's dry friction, as a graph."""

from __future__ import annotations

from typing import Any

import sympy as sp

from pcmpc_ros.graph.node import Node, apply

_STEEPEST = 1.5  # speed that it takes away in a sample, over the speed. RK4 bears 2.8


def dry_friction(level: Node, inertia: Any, speed: Node, sample_time: float) -> Node:
    """It turns round at zero speed as sharply as a joint of this inertia can be integrated."""
    return level * apply(sp.tanh, speed * (inertia * (_STEEPEST / sample_time) / (level + 1e-9)))
