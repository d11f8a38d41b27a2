"""A problem as plain data, which the peers' environments can read with NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

TOLERANCE = 1e-4
MAX_ITERATIONS = 50
_FUNCTIONS = ("sin", "cos", "tanh", "exp", "sqrt")


@dataclass
class Case:
    """The stage cost is half of (w - target)' diag(weights) (w - target), for w = (x, u)."""

    name: str
    dynamics: str  # the source of f(x, u, p) and h(x, u, p), with the still parameters written in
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
    input_rows: list[list[float]]  # each of these times the inputs is at most zero
    # Where they move, for each step of the run and of the last horizon:
    target_course: list[list[float]]
    upper_course: list[list[float]]
    parameter_course: list[list[float]]  # of p

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.start), len(self.lower)

    @property
    def has_only_input_bounds(self) -> bool:
        return not (self.state_limits or self.output_limits or self.input_rows)

    @property
    def target_moves(self) -> bool:
        return bool(self.lead or self.target_course)

    @property
    def is_plain(self) -> bool:
        return self.has_only_input_bounds and not self.target_moves

    def targets(self, state: np.ndarray, step: int) -> np.ndarray:
        """One row for each stage."""
        if self.target_course:
            return np.array(self.target_course[step : step + self.horizon + 1])
        rows = np.tile(self.target, (self.horizon + 1, 1))
        if self.lead:
            rows[:, 0] = state[0] + np.linspace(0, self.lead, self.horizon + 1)
        return rows

    def function(self, name: str, library: Any) -> Callable:
        names = {each: getattr(library, each) for each in _FUNCTIONS}
        exec(self.dynamics, names)
        return names[name]

    def discrete(
        self, library: Any = math, stack: Callable[[Sequence], Any] = np.array
    ) -> Callable:
        """The next state, computed with this library's functions."""
        f, h = self.function("f", library), self.sample_time / self.substeps

        def following(x: Any, u: Any, p: Any = ()) -> Any:
            if self.integrator == "euler":
                return x + h * stack(f(x, u, p))
            for _ in range(self.substeps):
                k1 = stack(f(x, u, p))
                k2 = stack(f(x + h / 2 * k1, u, p))
                k3 = stack(f(x + h / 2 * k2, u, p))
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + stack(f(x + h * k3, u, p)))
            return x

        return following


def shifted(rows: Any) -> np.ndarray:
    return np.concatenate([rows[1:], rows[-1:]])
