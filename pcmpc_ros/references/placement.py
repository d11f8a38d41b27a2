"""Where a path's frame lies in the robot's, in the plane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Placement(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    angle: float = 0.0  # it counts turns, so that no heading jumps

    def moved_to(self, matrix: np.ndarray) -> Placement:
        turn = math.remainder(math.atan2(matrix[1, 0], matrix[0, 0]) - self.angle, math.tau)
        return Placement(matrix.item(0, 3), matrix.item(1, 3), self.angle + turn)

    def inwards(self, position: np.ndarray, yaw: float | None) -> tuple[np.ndarray, float | None]:
        """The robot's pose, in the path's frame."""
        inner = _turned(position[0] - self.x, position[1] - self.y, -self.angle)
        return np.array(inner), None if yaw is None else yaw - self.angle

    def outwards(self, values: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """A target in the robot's frame. The names are of x, y, and perhaps the heading."""
        x, y = _turned(values[names[0]], values[names[1]], self.angle)
        headings = {name: values[name] + self.angle for name in names[2:3] if name in values}
        return {**values, names[0]: x + self.x, names[1]: y + self.y, **headings}


def _turned(x: Any, y: Any, angle: float) -> tuple[Any, Any]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y
