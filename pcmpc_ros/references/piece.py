"""One trajectory in force, and how a machine that is beside it, or at rest, is led onto it."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.references.spline import Spline


class Piece:
    """In force from `begin` until the next one's."""

    def __init__(self, begin: int, times: np.ndarray, points: np.ndarray) -> None:
        """`times` are seconds from `begin`."""
        self.begin = self._origin = self._blend_from = begin
        self.spline, self._duration = Spline(times, points), float(times[-1])
        self.span = float(np.ptp(points[0], axis=1).max())
        self._eased_by = self._ease_time = self._blend_time = 0.0
        self._offset = np.zeros((points.shape[1], 1))

    @property
    def end(self) -> int:
        blended = self._blend_from + round(self._blend_time * NANOSECONDS)
        return max(self._origin + round(self._duration * NANOSECONDS), blended)

    def delay(self, by: int) -> None:
        self.begin, self._origin, self._blend_from = (
            each + by for each in (self.begin, self._origin, self._blend_from)
        )

    def speeds(self, time: int) -> np.ndarray:
        """At full pace."""
        return self.spline(np.array([self._reached(time)]))[1, :, 0]

    def ease(self, time: int, seconds: float) -> None:
        """Goes on from rest at this time, and is back at full pace after so long."""
        reached = self._reached(time)
        self._origin = time - round((reached - seconds / 2) * NANOSECONDS)
        self._ease_time, self._eased_by = seconds, reached + seconds / 2

    def blend(self, time: int, values: np.ndarray, seconds: float) -> None:
        """Passes through these values at this time, and is back on its points after so long."""
        self._blend_time = 0.0
        self._offset = values[:, None] - self.at(time, np.zeros(1))[0]
        self._blend_from, self._blend_time = time, seconds

    def at(self, time: int, ahead: np.ndarray) -> np.ndarray:
        """[order, channel, time], at these seconds after the time."""
        since = (time - self._origin) / NANOSECONDS + ahead
        if self._ease_time and since[0] < self._eased_by:
            since, pace = self._clock(since)
            series = self.spline(since) * pace ** np.arange(3)[:, None, None]
        else:
            series = self.spline(since)
        blending = (time - self._blend_from) / NANOSECONDS + ahead
        if self._blend_time and blending[0] < self._blend_time:
            share = np.clip(blending / self._blend_time, 0, 1)
            series[0] += self._offset * (1 - share**2 * (3 - 2 * share))
            series[1] -= self._offset * 6 * share * (1 - share) / self._blend_time
        return series

    def _reached(self, time: int) -> float:
        since = np.array([(time - self._origin) / NANOSECONDS])
        return float((self._clock(since)[0] if self._ease_time else since)[0])

    def _clock(self, since: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spline's own times, and how fast they pass."""
        left = np.clip(self._eased_by - since, 0, self._ease_time)
        return since + left**2 / (2 * self._ease_time), 1 - left / self._ease_time
