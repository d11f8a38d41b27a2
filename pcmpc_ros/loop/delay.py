"""Predicts the state at the moment when a new command will act."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.loop.commands import CommandHistory
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.settings.controller import ControllerSettings


class DelayCompensator(CommandHistory):
    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(settings.actuator_delay, settings.state_timeout)
        self._sample_time = problem.sample_time * NANOSECONDS
        self._model = Motion(problem, settings.backend)

    def predict(self, measurement: Measurement, now: int, values: np.ndarray) -> np.ndarray:
        state = measurement.state
        for command, duration in self.spans(measurement.stamp, now + self.delay):
            state = self._model.advance(state, command, values, duration / self._sample_time)
        return state if np.isfinite(state).all() else measurement.state
