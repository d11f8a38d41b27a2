"""What every kind of reference does."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.settings.controller import ControllerSettings


class Reference:
    #: Whether it sets its parameters anew at each tick.
    is_moving = False

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.names = settings.reference_parameters
        self._ahead = np.arange(problem.horizon + 1) * problem.sample_time

    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        """Takes a message or refuses it whole. Returns the values that apply at once.

        `table` holds the parameters' present values, and `frame` is the state's.
        """
        raise NotImplementedError

    def preview(self, time: int, state: np.ndarray) -> dict[str, Any]:
        """The values over the horizon that starts at this time and state."""
        return {}
