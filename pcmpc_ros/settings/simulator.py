"""The simulator's parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import joints_of
from pcmpc_ros.problem.parameters import vector_for
from pcmpc_ros.settings.declaration import (
    OneOf,
    count,
    flag,
    group,
    list_of,
    not_negative,
    numbers,
    setting,
)
from pcmpc_ros.settings.shared import SharedSettings


@dataclass(frozen=True)
class SimulatorSettings(SharedSettings):
    initial_state: tuple[float, ...] = setting(
        numbers, None, "Where the run starts. Required, but a robot starts at rest at zero."
    )
    steps: int = setting(count(0), 100, "Periods in the run. 0 runs until stopped.")
    lockstep: bool = setting(
        flag, True, "Own `/clock` and wait for each command, or else run on the wall clock."
    )
    speed: float = setting(
        not_negative, 1.0, "In lockstep, simulated seconds a second. 0 is as fast as it goes."
    )
    plant: str = setting(
        OneOf("model", "accurate"), "model", "The controller's discrete model, or SciPy's LSODA."
    )
    plant_parameters: dict[str, Any] = group("A value in which the plant differs from the model.")
    noise: tuple[float, ...] = setting(
        list_of(not_negative),
        (0.0,),
        "The measurement's standard deviation: one, or one a reading.",
    )
    seed: int = setting(count(0), 0, "Seeds the noise.")
    command_delay: int = setting(count(0), 0, "Periods that pass before a command acts.")

    def for_problem(self, problem: Problem) -> SimulatorSettings:
        """These settings, checked against the problem and with its defaults filled in."""
        if self.initial_state is None and joints_of(problem):
            lower, upper = problem.definition.table.limits[:2, : len(problem.states), 0]
            start = np.clip(0.0, lower, upper)
            return replace(self, initial_state=tuple(start.tolist())).for_problem(problem)
        if self.initial_state is None:
            raise PcmpcError(
                f"the simulator needs initial_state ({', '.join(problem.state_names)})"
            )
        vector_for("initial_state", self.initial_state, problem.state_names)
        if len(self.noise) != 1:
            vector_for("noise", self.noise, self.readings(problem))
        if self.plant == "accurate" and problem.integrator == "discrete":
            raise PcmpcError("plant 'accurate' needs continuous dynamics, but these are discrete")
        shared = self._shared_for(problem)
        problem.definition.table.changed({**shared["parameters"], **self.plant_parameters})
        return replace(self, **shared)
