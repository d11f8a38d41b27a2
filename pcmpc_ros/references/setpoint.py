"""A reference that is one value for each parameter."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.messages.adapters import ArrayAdapter
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import joint_goals
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings


class Setpoint(Reference):
    """Until the first one, the goal is the model's own, but a robot's joints stay as they are."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        self._joints = {
            name: problem.state_names.index(name.removesuffix("goal") + "position")
            for name, field in joint_goals(problem).items()
            if name in self.names and field.endswith("/position")
        }

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        is_starting, self._is_starting = self._is_starting, False
        if not (is_starting and self._joints) or self.status == "setpoint":
            return {}
        return self._held({name: float(state[index]) for name, index in self._joints.items()})

    def receive(self, message: Any, now: int) -> dict[str, Any]:
        values = ArrayAdapter(self.names).read(message)
        self.status = "setpoint"
        return {self.names[index]: value for index, value in values.items()}
