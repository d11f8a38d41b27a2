"""A reference that is one value for each parameter."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.messages.adapters import ArrayAdapter
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm, joint_goals
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Change, Receipt, Reference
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
        self.can_hold = self.is_perishable = is_arm(problem)

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        if (self._joints or self.can_hold) and not (self.status == "setpoint" and self.goals):
            self.status = "holding"
        return {name: float(state[index]) for name, index in self._joints.items()}

    def receive(self, message: Any, now: int, change: Change) -> Receipt:
        read = ArrayAdapter(self.names).read(message)
        values = {self.names[index]: value for index, value in read.items()}
        change(values)
        self.goals.set(values)
        self.status = "setpoint"
        return Receipt(is_taken=True)
