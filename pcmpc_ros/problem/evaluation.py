"""The dynamics and the stage cost at one point, with no compiler. What is undefined is NaN."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem.statement import Problem


class PointModel:
    def __init__(self, problem: Problem) -> None:
        form = problem.definition.symbolic
        arguments = (form.states, form.inputs, form.parameters)
        self._dynamics = python_function(arguments, form.dynamics)
        self._stage_cost = python_function(arguments, [form.stage_cost])

    def dynamics(self, state: np.ndarray, command: np.ndarray, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(self._dynamics(state, command, values), dtype=float)

    def stage_cost(self, state: np.ndarray, command: np.ndarray, values: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(self._stage_cost(state, command, values)[0])
