"""A problem as plain data, which the peers' environments can read with NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

TOLERANCE = 1e-4
MAX_ITERATIONS = 50


@dataclass
class Case:
    """The stage cost is half of (w - target)' diag(weights) (w - target), for w = (x, u)."""

    name: str
    dynamics: str  # the source of f(x, u), with every parameter's value written in
    integrator: str
    sample_time: float
    horizon: int
    weights: list[float]
    target: list[float]
    lower: list[float]  # of the inputs
    upper: list[float]
    start: list[float]
    steps: int
    noise: list[float]
    first_states: list[list[float]]  # a first guess, so that all start at the same minimum
    first_inputs: list[list[float]]

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.start), len(self.lower)

    def discrete(
        self, library: Any = math, stack: Callable[[Sequence], Any] = np.array
    ) -> Callable:
        """The next state, computed with this library's functions."""
        names = {name: getattr(library, name) for name in ("sin", "cos", "tanh", "exp")}
        exec(self.dynamics, names)
        h = self.sample_time

        def following(x: Any, u: Any) -> Any:
            k1 = stack(names["f"](x, u))
            if self.integrator == "euler":
                return x + h * k1
            k2 = stack(names["f"](x + h / 2 * k1, u))
            k3 = stack(names["f"](x + h / 2 * k2, u))
            return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + stack(names["f"](x + h * k3, u)))

        return following


def shifted(rows: Any) -> np.ndarray:
    return np.concatenate([rows[1:], rows[-1:]])
