"""How fast a target may go along a path, for a robot whose speed takes time to change."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import LOWER, RATE, UPPER, ParameterTable
from pcmpc_ros.references.brakes import Brakes
from pcmpc_ros.references.route import NEAR

# Shares of the rate limit. What a planned stop leaves is for a robot that lags.
_PLANNED_BRAKING, _HARD_BRAKING = 0.7, 0.95
_REVERSING = -0.1  # of the usual speed. A measured one nearer zero may be noise


class Pace:
    """The limits are those of the input or the state that the cost draws to the target's speed.

    With neither, or for a robot that stops within NEAR, a target starts and stops at once.

    Attributes:
        speed: as last commanded, or for a state, as it is. Negative in reverse.
    """

    def __init__(self, problem: Problem, target_speed: str, usual: float) -> None:
        drawn = [problem.definition.targets.get(name) for name in problem.definition.names]
        self._index = max((i for i, to in enumerate(drawn) if to == target_speed), default=-1)
        self._states, self._usual, self._step = len(problem.states), usual, problem.sample_time
        self._brakes = Brakes(problem, self._index) if 0 <= self._index < self._states else None
        self._fastest = usual  # since it last stood. It chases a single point at its top speed
        self._stages = problem.horizon + 1
        self.speed, self._rate, self._tops = 0.0, math.inf, {1: usual, -1: usual}
        # The target's speed at the last tick and at this. One that only kept to the robot's would
        # slow down with it at a corner, and never pull it on.
        self._asked = self._asking = 0.0

    def take(self, table: ParameterTable, state: np.ndarray, command: np.ndarray | None) -> None:
        """At each tick."""
        self._asked, self._asking = self._asking, 0.0
        if self._index < 0:
            return
        limits = table.limits[:, self._index, 0].tolist()
        if self._brakes:
            self.speed = float(state[self._index])
            gear = -1 if self.speed < _REVERSING * self._usual else 1
            rate = self._brakes.rate(state, gear * self._usual, table)
        else:
            self.speed = 0.0 if command is None else float(command[self._index - self._states])
            rate = limits[RATE]
        stands = abs(self.speed) <= rate * self._step
        self._fastest = self._usual if stands else max(self._fastest, abs(self.speed))
        self._rate = math.inf if self._fastest**2 / (2 * rate) <= NEAR else rate
        bounds = {1: limits[UPPER], -1: -limits[LOWER]}
        self._tops = {gear: min(self._usual, max(top, 0.0)) for gear, top in bounds.items()}

    def braking_distance(self) -> float:
        return self.speed**2 / (2 * self._rate)

    def is_slow(self) -> bool:
        """Whether it can stand after one step."""
        return abs(self.speed) <= self._rate * self._step

    def going(self, room: float, gear: int) -> tuple[np.ndarray, np.ndarray]:
        """At each stage, the way that it has gone and its speed, if it must stop within `room`."""
        if math.isinf(self._rate):
            ways = np.minimum(self._usual * self._step * np.arange(self._stages), room)
            return ways, np.where(ways < room, self._usual, 0.0)
        top, way, rows = self._tops[gear], 0.0, []
        speed = max(gear * self.speed, gear * self._asked, 0.0)
        change, braking = self._rate * self._step, _PLANNED_BRAKING * self._rate
        slowing = braking * self._step / 2
        for _ in range(self._stages):
            # The speed from which steps that each lose `2 * slowing` end at the stop.
            safe = math.sqrt(2 * braking * (room - way) + slowing**2) - slowing
            speed = min(
                max(min(top, safe), speed - change), speed + change, (room - way) / self._step
            )
            rows.append((way, speed))
            way = min(way + speed * self._step, room)
        ways, speeds = np.transpose(rows)
        self._asking = gear * speeds.item(0)
        return ways, speeds

    def halting(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, if it stops as soon as it can."""
        losses = _HARD_BRAKING * self._rate * self._step * np.arange(1, self._stages + 1)
        speeds = np.maximum(abs(self.speed) - losses, 0.0)
        return (speeds.cumsum() - speeds) * self._step, speeds
