"""The simulated plant."""

from __future__ import annotations

from collections import deque

import numpy as np

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.joints import interface_of, is_servo
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.readings import expressions_of
from pcmpc_ros.settings.simulator import SimulatorSettings
from pcmpc_ros.simulation.servo import served

_ACCURATE = {"rtol": 1e-10, "atol": 1e-12}  # so that its error is far below any model's


class Plant:
    def __init__(
        self,
        problem: Problem,
        settings: SimulatorSettings,
        backend: str = "auto",
        is_served: bool = True,
    ) -> None:
        """With `is_served`, a servo's commands are what its driver gets, and not its inputs."""
        self.model, self._motion = PointModel(problem), Motion(problem, backend)
        self.state = np.array(settings.initial_state)
        self._problem, self._settings = problem, settings
        table = problem.definition.table.changed(settings.parameters)
        self._values = table.changed(settings.plant_parameters).values[:, 0]
        self._first_input = NominalInput(problem, settings.hold_inputs).at(self.state, table)
        self._interface = interface_of(problem) if is_served and is_servo(problem) else ""
        if self._interface == "position":
            self._first_input = self.state[: len(problem.inputs)]
        self._random = np.random.default_rng(settings.seed)
        self._on_the_way: deque[np.ndarray] = deque()
        self._steps, self._acting = 0, self._first_input
        form, sensors = problem.definition.symbolic, settings.state_sensors(problem)
        readings = expressions_of(problem, settings.readings(problem))
        self._read = python_function((form.states, form.inputs, form.parameters), readings)
        ends = np.cumsum([0, *(len(sensor.measured) for sensor in sensors)]).tolist()
        self._sensors = list(
            zip((s.rate for s in sensors), map(slice, ends, ends[1:]), strict=False)
        )

    def measure(self) -> np.ndarray:
        """Every sensor's readings."""
        with np.errstate(all="ignore"):
            exact = np.array(self._read(self.state, self._acting, self._values), dtype=float)
        return exact + self._random.standard_normal(len(exact)) * self._settings.noise

    def sensors_due(self, time: int) -> list[tuple[int, slice]]:
        """Each sensor that sends in the period up to this time, and its part of the readings."""
        last = time - self._settings.period_ns
        return [
            (index, part)
            for index, (rate, part) in enumerate(self._sensors)
            if not (rate and last) or time * rate // NANOSECONDS > last * rate // NANOSECONDS
        ]

    def advance(self, command: np.ndarray) -> np.ndarray:
        """Moves one period on. Returns the input that acted, which a delay makes an older one."""
        self._on_the_way.append(command)
        arrived = len(self._on_the_way) > self._settings.command_delay
        acting = self._on_the_way.popleft() if arrived else self._first_input
        if self._interface:
            state = served(self.state, acting, self._interface, self._settings.period)
            acting = (state - self.state)[len(acting) :] / self._settings.period
        elif self._settings.plant == "model":
            periods = self._settings.period / self._problem.sample_time
            state = self._motion.advance(self.state, acting, self._values, periods)
        else:
            state = self._integrate(acting)
        self._steps += 1
        if not np.isfinite(state).all():
            raise PcmpcError(
                f"the simulated plant diverged, or its model is undefined, at step {self._steps}: "
                f"from the state {self.state.tolist()} with the input {acting.tolist()}"
            )
        self.state, self._acting = state, acting
        return acting

    def _integrate(self, command: np.ndarray) -> np.ndarray:
        from scipy.integrate import solve_ivp  # slow to import, and seldom needed

        def slope(_: float, state: np.ndarray) -> np.ndarray:
            value = self.model.dynamics(state, command, self._values)
            if not np.isfinite(value).all():
                raise FloatingPointError
            return value

        span = (0.0, self._settings.period)
        try:
            with np.errstate(all="ignore"):
                result = solve_ivp(slope, span, self.state, "LSODA", **_ACCURATE)
        except FloatingPointError:
            return self.state * np.nan
        return result.y[:, -1] if result.success else self.state * np.nan
