"""How quickly a model can lose a speed that is one of its states, by its inputs' bounds."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable

_UNBOUNDED = 1e9  # stands for an input with no bound


class Brakes:
    def __init__(self, problem: Problem, index: int) -> None:
        """`index` is the speed's, among the states."""
        form, self._index = problem.definition.symbolic, index
        arguments = (form.states, form.inputs, form.parameters)
        self._change = python_function(arguments, [form.dynamics[index]])
        self._seconds = problem.sample_time if problem.integrator == "discrete" else 1.0

    def rate(self, state: np.ndarray, speed: float, table: ParameterTable) -> float:
        """What they take from this speed in a second, without drag. Infinite if that is unknown."""
        state, values = state.copy(), table.values[:, 0]
        state[self._index] = speed
        bounds = np.clip(table.input_bounds(), -_UNBOUNDED, _UNBOUNDED)
        idle, rate = np.clip(0.0, *bounds), 0.0
        with np.errstate(all="ignore"):
            coasting = self._change(state, idle, values)[0]
            for is_this in np.eye(len(idle), dtype=bool):
                ends = (self._change(state, np.where(is_this, b, idle), values)[0] for b in bounds)
                least, most = sorted(math.copysign(1, speed) * (coasting - end) for end in ends)
                if least <= 0 < most:  # steering may slow it either way, but is no brake
                    rate += most / self._seconds
        return rate or math.inf
