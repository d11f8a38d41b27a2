"""Keeps commanded motion within its limits exactly, which a solver does only to its tolerance.

Accelerations are constant over a period. Each joint can always still brake before its limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.problem.parameters import ParameterTable

_FAR = 1e9  # in place of no limit
_ROUNDING = 1e-12  # of a speed


class Governor(NamedTuple):
    """Its limits are for each joint. A state is the positions, then the speeds."""

    period: float
    lowest: np.ndarray
    highest: np.ndarray
    slowest: np.ndarray
    fastest: np.ndarray
    step: np.ndarray  # the most by which a speed changes in a period

    @classmethod
    def of(cls, table: ParameterTable, period: float) -> Governor:
        lower = np.maximum(table.limits[0].max(axis=1), -_FAR).reshape(3, -1)
        upper = np.minimum(table.limits[1].min(axis=1), _FAR).reshape(3, -1)
        return cls(period, lower[0], upper[0], lower[1], upper[1], upper[2] * period)

    def towards(self, goals: np.ndarray, speeds: np.ndarray) -> Governor:
        """One that also stops at these goals, where these speeds lead to them."""
        return self._replace(
            lowest=np.where(speeds < 0, np.maximum(self.lowest, goals), self.lowest),
            highest=np.where(speeds > 0, np.minimum(self.highest, goals), self.highest),
        )

    def acceleration(self, state: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The one that comes nearest to these speeds."""
        positions, speeds = state.reshape(2, -1)
        passed = positions + speeds * (self.period / 2)
        down, up = self._speed_within(np.array([passed - self.lowest, self.highest - passed]))
        wanted = np.minimum(np.maximum(wanted, self.slowest), self.fastest)
        change = np.minimum(np.maximum(wanted, -down), up) - speeds
        return np.minimum(np.maximum(change, -self.step), self.step) / self.period

    def after(self, state: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
        positions, speeds = state.reshape(2, -1)
        reached = speeds + acceleration * self.period
        reached[np.abs(reached) < _ROUNDING] = 0.0
        return np.concatenate([positions + (speeds + reached) * (self.period / 2), reached])

    def stopping_place(self, positions: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        steps, rest = np.divmod(np.abs(speeds), self.step)
        passed = (steps + 1) * (rest + self.step * steps / 2) - np.abs(speeds) / 2
        return positions + np.sign(speeds) * passed * self.period

    def to_rest(self, state: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The states after this one: by these speeds, a row for each stage, and then braking."""
        count = len(self.step)
        speeds = np.minimum(np.maximum(wanted, self.slowest), self.fastest)
        states = self._through(state, speeds)
        stops = self.stopping_place(states[:, :count], speeds)
        changes = np.abs(np.diff(speeds, axis=0, prepend=state[None, count:]))
        is_sound = (
            (changes <= self.step + _ROUNDING) & (self.lowest <= stops) & (stops <= self.highest)
        )
        for stage in range(
            len(speeds) if is_sound.all() else is_sound.all(axis=1).argmin(), len(speeds)
        ):
            before = states[stage - 1] if stage else state
            states[stage] = self.after(before, self.acceleration(before, wanted[stage]))
        end = states[-1] if len(states) else state
        stages = np.arange(1, np.ceil((np.abs(end[count:]) / self.step).max()) + 2)
        braking = np.sign(end[count:]) * np.maximum(
            np.abs(end[count:]) - np.outer(stages, self.step), 0
        )
        return np.vstack([states, self._through(end, braking)])

    def _through(self, state: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        positions, first = state.reshape(2, -1)
        passed = np.cumsum(speeds, axis=0) + (first - speeds) / 2
        return np.hstack([positions + passed * self.period, speeds])

    def _speed_within(self, room: np.ndarray) -> np.ndarray:
        """The top speed for the end of this period, by the room that is left in its middle."""
        sums = np.maximum(room, 0) / (self.period * self.step)
        steps = np.floor((np.sqrt(1 + 8 * sums) - 1) / 2)
        return self.step * (steps / 2 + sums / (steps + 1))
