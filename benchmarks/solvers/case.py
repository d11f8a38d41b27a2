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
    dynamics: str  # the source of f(x, u) and h(x, u), with every parameter's value written in
    integrator: str
    sample_time: float
    horizon: int
    substeps: int
    weights: list[float]
    terminal_weights: list[float]
    target: list[float]
    lead: float  # if not 0, the first state's target runs from its measurement to this far ahead
    lower: list[float]  # of the inputs
    upper: list[float]
    state_limits: list[tuple[int, float, float]]  # index, lower and upper
    output_limits: list[tuple[float, float]]  # of h(x, u)
    start: list[float]
    steps: int
    noise: list[float]
    first_states: list[list[float]]  # a first guess, so that all start at the same minimum
    first_inputs: list[list[float]]

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.start), len(self.lower)

    @property
    def is_plain(self) -> bool:
        """Whether it has a fixed target, and no limits but the inputs'."""
        return not (self.lead or self.state_limits or self.output_limits)

    def targets(self, state: np.ndarray) -> np.ndarray:
        """One row for each stage."""
        rows = np.tile(self.target, (self.horizon + 1, 1))
        if self.lead:
            rows[:, 0] = state[0] + np.linspace(0, self.lead, self.horizon + 1)
        return rows

    def function(self, name: str, library: Any) -> Callable:
        names = {each: getattr(library, each) for each in ("sin", "cos", "tanh", "exp", "sqrt")}
        exec(self.dynamics, names)
        return names[name]

    def discrete(
        self, library: Any = math, stack: Callable[[Sequence], Any] = np.array
    ) -> Callable:
        """The next state, computed with this library's functions."""
        f, h = self.function("f", library), self.sample_time / self.substeps

        def following(x: Any, u: Any) -> Any:
            if self.integrator == "euler":
                return x + h * stack(f(x, u))
            for _ in range(self.substeps):
                k1 = stack(f(x, u))
                k2 = stack(f(x + h / 2 * k1, u))
                k3 = stack(f(x + h / 2 * k2, u))
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + stack(f(x + h * k3, u)))
            return x

        return following


def shifted(rows: Any) -> np.ndarray:
    return np.concatenate([rows[1:], rows[-1:]])
