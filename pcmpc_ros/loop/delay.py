"""Predicts the state at the moment when a new command will act."""

from __future__ import annotations

from collections import deque

import numpy as np

from pcmpc_ros.kernel.motion import Motion
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.settings.controller import ControllerSettings


class DelayCompensator:
    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.delay = round(settings.actuator_delay * NANOSECONDS)
        self._memory = round(settings.state_timeout * NANOSECONDS)
        self._sample_time = problem.sample_time * NANOSECONDS
        self._model = Motion(problem, settings.backend)
        self._commands: deque[tuple[int, np.ndarray]] = deque()  # when each starts to act

    def assume(self, command: np.ndarray) -> None:
        """Takes this input to have acted all along."""
        self._commands = deque([(0, command)])

    def sent(self, now: int, command: np.ndarray) -> None:
        commands = self._commands
        while len(commands) > 1 and commands[-1][0] > now + self.delay:  # the clock went back
            commands.pop()
        commands.append((now + self.delay, command))
        while len(commands) > 1 and commands[1][0] < now - self._memory:
            commands.popleft()

    def predict(self, measurement: Measurement, now: int, values: np.ndarray) -> np.ndarray:
        state, time = measurement.state, measurement.stamp
        end = now + self.delay
        acting = self._commands[0][1]
        for start, command in (*self._commands, (end, acting)):
            if (until := min(start, end)) > time:
                state = self._model.advance(
                    state, acting, values, (until - time) / self._sample_time
                )
                time = until
            acting = command
        return state if np.isfinite(state).all() else measurement.state
