"""The motion that has been commanded: where it has been, and where the next tick goes on from."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.loop.servo.governor import Governor
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.settings.controller import ControllerSettings

LONGEST_LAG = 0.3  # seconds by which a servo may be behind its command
_STALL, _PERIODS_A_STALL = 0.08, 3  # seconds or periods between ticks: the longer counts
_SLEW = 0.05  # the share of its lateness that the clock makes up in a tick
_SPARE_TIME, _SPARE_TICKS = 0.1, 4  # remembered on top, since ticks jitter


class Course:
    """One stage a tick, however the ticks jitter, so that successive commands keep the limits.

    Attributes:
        shift: what has been added to its positions without being commanded.
    """

    def __init__(self, settings: ControllerSettings, now: int, positions: np.ndarray) -> None:
        self._period, self._count = settings.period_ns, len(positions)
        self._delay = round(settings.actuator_delay * NANOSECONDS)
        self._stall = max(round(_STALL * NANOSECONDS), _PERIODS_A_STALL * self._period)
        self._next = np.append(positions, 0 * positions)
        self._ticked = self._time = now - self._period
        memory = LONGEST_LAG + settings.state_timeout + 2 * settings.actuator_delay + _SPARE_TIME
        self._times = np.full(math.ceil(memory / settings.period) + _SPARE_TICKS, now)
        self._past = np.tile(positions, (len(self._times), 2, 1))  # the oldest first
        self.shift = np.zeros(self._count)

    def due(self, now: int) -> tuple[np.ndarray, int]:
        """The state that a tick starts from, and its time."""
        if not 0 <= now - self._ticked <= self._stall:
            return self._after_stall(now), now + self._delay
        expected = self._time + self._period
        return self._next, expected + round(_SLEW * (now - expected)) + self._delay

    def outgoing(self, now: int, state: np.ndarray, wanted: np.ndarray, governor: Governor) -> Any:
        """`wanted` are the planned speeds, of which the first are within the limits."""
        speeds = state[self._count :]
        self._draft = governor.after(state, (wanted[0] - speeds) / governor.period)
        return self._on_the_wire(speeds)

    def is_too_late(self, now: int, delay: int) -> bool:
        """Whether the command of a tick would do harm if it went out so much later."""
        return False

    def commit(self, now: int) -> None:
        """What was last made for going out has gone."""
        self._time, self._ticked = self.due(now)[1] - self._delay, now
        self._next = self._draft
        self._remember(now + self._delay, self._next[: self._count])

    def freeze(self, now: int) -> None:
        """The driver has been told to stand still, with no ramp."""
        self._next = np.append(self.due(now)[0][: self._count], np.zeros(self._count))

    def standstill(self) -> Any:
        """The command for that."""
        return self._next[: self._count]

    def move_by(self, amounts: np.ndarray) -> None:
        self.shift = self.shift + amounts
        self._next = self._next + np.append(amounts, 0 * amounts)

    def recent(self, stamp: int) -> np.ndarray:
        """Where a servo may be by this time, the newest last. Each with and without the shift."""
        first, last = np.searchsorted(
            self._times, [stamp - LONGEST_LAG * NANOSECONDS, stamp], "right"
        )
        return self._past[max(first - 1, 0) : max(last, 1)].copy()

    def _remember(self, time: int, positions: np.ndarray) -> None:
        self._times[:-1], self._past[:-1] = np.minimum(self._times[1:], time), self._past[1:]
        self._times[-1], self._past[-1] = time, (positions, positions - self.shift)

    def _on_the_wire(self, speeds: np.ndarray) -> np.ndarray:
        return self._draft[: self._count]

    def _after_stall(self, now: int) -> np.ndarray:
        """The servo has come to rest on its last command."""
        return np.append(self._next[: self._count], np.zeros(self._count))


class SpeedCourse(Course):
    """It sends each period's mean speed."""

    def standstill(self) -> Any:
        return np.zeros(self._count)

    def _on_the_wire(self, speeds: np.ndarray) -> np.ndarray:
        return (speeds + self._draft[self._count :]) / 2

    def _after_stall(self, now: int) -> np.ndarray:
        """The servo has kept its last speed."""
        positions, speeds = self._next.reshape(2, -1)
        seconds = max(now - self._ticked - self._period, 0) / NANOSECONDS
        return np.append(positions + speeds * seconds, speeds)
