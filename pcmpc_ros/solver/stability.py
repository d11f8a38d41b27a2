"""Warns, once, if the problem's explicit integrator is unstable where the plant is."""

from __future__ import annotations

import math
import warnings

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.integration import StabilityCheck

_STEPS_BETWEEN_LOOKS = 2048
_PROBE = 1e-7  # of a state's size
_NO_SIZE, _PROBE_WITHOUT = 1e-93, _PROBE / 10  # for a state that nothing has moved yet


class StabilityWatch:
    def __init__(self, problem: Problem) -> None:
        self._integrator, self._check = problem.integrator, StabilityCheck(problem)
        self.complaint = ""

    def look(
        self, state: np.ndarray, command: np.ndarray, values: np.ndarray, sizes: np.ndarray
    ) -> float:
        """Returns the steps until the next look is due."""
        if self._integrator not in ("rk4", "euler"):
            return math.inf
        probes = np.where(sizes > _NO_SIZE, _PROBE * sizes, _PROBE_WITHOUT)
        self.complaint = self._check.complaint(state, command, values, probes)
        if self.complaint:
            warnings.warn(self.complaint, stacklevel=1)
        # An Euler step is often the model itself, as in the paper, so that gets only a first look.
        return math.inf if self.complaint or self._integrator == "euler" else _STEPS_BETWEEN_LOOKS
