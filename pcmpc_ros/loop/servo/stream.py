"""A course that goes out as whole plans, for a driver that follows them by their stamps.

Each plan repeats the last one up to a moment that is still to come when it arrives, so the driver
changes over with no jolt. Each ends at rest, in case it is the last.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.loop.servo.course import Course
from pcmpc_ros.loop.servo.governor import Governor
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.plan import Plan
from pcmpc_ros.settings.controller import ControllerSettings

# In seconds.
_TRANSIT = 0.025  # to solve for a plan, and for it to arrive
_BEHIND = 0.1  # a driver makes up its own way to a first point that is still ahead of it
_PLANNED = 0.1  # before the braking. It outlasts a gap between two states
_AT_REST = 0.5  # at the end, since a driver refuses a plan that is over
_LEAST_TRANSIT = 5_000_000  # nanoseconds
_SLACK = 1.5  # periods by which a tick may be early or late, and still take one stage


class StreamCourse(Course):
    def __init__(self, settings: ControllerSettings, now: int, positions: np.ndarray) -> None:
        super().__init__(settings, now, positions)
        ahead = math.ceil((_TRANSIT + settings.actuator_delay) / settings.period + _SLACK - 1e-9)
        self._lead, self._kept = ahead * self._period, ahead + math.ceil(_BEHIND / settings.period)
        self._planned = math.ceil(_PLANNED / settings.period)
        #: What the driver follows: a state for each period from the origin.
        self._states, self._origin = self._next[None], now + self._lead
        self._time = self._origin - self._period
        self._drafted: tuple[np.ndarray, int] | None = None

    def due(self, now: int) -> tuple[np.ndarray, int]:
        """The driver goes on along the last plan, whether we tick or not."""
        expected = self._time + self._period
        late = (now + self._lead - expected) / self._period
        time = expected + self._period * round(late) * (abs(late) > _SLACK)
        has_clock_gone_back = time < self._origin
        return self._states[-1] if has_clock_gone_back else self._rows(time, 1)[0], time

    def outgoing(self, now: int, state: np.ndarray, wanted: np.ndarray, governor: Governor) -> Any:
        time = self.due(now)[1]
        kept = min(self._kept, (time - 1) // self._period)  # a stamp of zero would mean "now"
        origin = time - kept * self._period
        before = np.tile(state, (kept, 1)) if time < self._origin else self._rows(origin, kept)
        states = np.vstack([before, state, governor.to_rest(state, wanted[: self._planned])])
        self._drafted = states, origin
        times = np.arange(len(states) + 1) * self._period
        times[-1] += round(_AT_REST * NANOSECONDS)
        return Plan(origin, times, *np.hsplit(np.vstack([states, states[-1]]), 2))

    def is_too_late(self, now: int, delay: int) -> bool:
        """The driver would have passed the moment at which the two plans part, and jump."""
        return delay > 0 and now + delay + self._delay + _LEAST_TRANSIT > self.due(now)[1]

    def commit(self, now: int) -> None:
        last, self._time = self._time, self.due(now)[1]
        skipped = min(max((self._time - last) // self._period, 0), len(self._times))
        first = self._time - (skipped - 1) * self._period
        for index, state in enumerate(self._rows(first, skipped)):
            self._remember(first + index * self._period, state[: self._count])
        if self._drafted:
            (self._states, self._origin), self._drafted = self._drafted, None

    def freeze(self, now: int) -> None:
        """The last plan is its own stop."""
        self._drafted = None

    def standstill(self) -> Any:
        return None

    def _rows(self, time: int, count: int) -> np.ndarray:
        first = (time - self._origin) // self._period
        return self._states.take(np.arange(first, first + count), axis=0, mode="clip")
