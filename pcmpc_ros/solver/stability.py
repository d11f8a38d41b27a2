"""Warns, once, if the problem's explicit integrator is unstable where the plant is."""

from __future__ import annotations

import warnings

import numpy as np

from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.integration import StabilityCheck

_SCALINGS_BETWEEN_LOOKS = 16


class StabilityWatch:
    def __init__(self, problem: Problem, kernel: Kernel) -> None:
        self._kernel, self._size, self._check = kernel, len(problem.states), StabilityCheck(problem)
        # An Euler step is often the model itself, as in the paper, so that gets only a first look.
        self._interval = _SCALINGS_BETWEEN_LOOKS if problem.integrator == "rk4" else np.inf
        self._due_in = 0.0 if problem.integrator in ("rk4", "euler") else np.inf
        self.complaint = ""

    def look(self) -> None:
        self._due_in -= 1
        if self._due_in >= 0 or self.complaint:
            return
        kernel, self._due_in = self._kernel, self._interval
        with np.errstate(all="ignore"):
            sizes = 1e-7 * kernel.figures.size / kernel.steepness[: self._size]
        point = kernel.state[: self._size], kernel.command, kernel.parameters[:, 0]
        self.complaint = self._check.complaint(*point, np.where(sizes > 1e-100, sizes, 1e-8))
        if self.complaint:
            warnings.warn(self.complaint, stacklevel=1)
