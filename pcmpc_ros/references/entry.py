"""How an arm may enter a trajectory: never by a jump, and never faster than was asked."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_servo, joints_of, radians_of
from pcmpc_ros.problem.parameters import ParameterTable

# In radians and seconds.
_NEAR = 0.1  # a gap up to this is closed on the way
_DRIFT = 0.25  # the same after a pause, in which a driver that stalled let the arm drift
_CLOSING_SPEED = 0.2  # at its peak, slow enough to pass unnoticed
_GENTLE_SPEED = 0.5  # towards a single point that has no time, or too little
_SHORTEST, _SHORTEST_RUN_UP = 0.2, 0.3  # so that a small move is no jolt
_TOO_FAST = 1.2  # times the limit. Planners round, and a little lag does no harm
_PEAK = 1.5  # a cubic's top speed from rest to rest, over its mean
_STRETCH = 1.05  # the factor by which a move is slowed until it keeps its limits
_MOST_STRETCHES = 200  # times at most
_ROUNDED = 1.02  # times a limit, which counts as kept
_TO_SPARE = 1.25  # times the acceleration that is used, to go on after a pause
_NO_GAP = 1e-6  # less is rounding, and takes no time to close


class Entry:
    """Its arrays run over the trajectory's channels, of which only positions are judged."""

    def __init__(self, problem: Problem, channels: list[tuple[str, str]]) -> None:
        joints = joints_of(problem)
        self._names = [joint for joint, _ in channels]
        self._is_judged = np.array([k == "position" and j in joints for j, k in channels], bool)
        places = [joints.index(joint) if joint in joints else 0 for joint in self._names]
        self._radians = np.where(self._is_judged, radians_of(problem)[places], np.inf)
        self._positions = np.array(places, int)
        self._speeds = len(joints) + self._positions
        self._accelerations = self._speeds + len(joints) if is_servo(problem) else None

    def may_rejoin(self, gap: np.ndarray) -> bool:
        return self._size(gap) <= _DRIFT

    def closing_time(self, gap: np.ndarray) -> float:
        size = self._size(gap)
        return max(_SHORTEST, _PEAK * size / _CLOSING_SPEED) if size > _NO_GAP else 0.0

    def require_near(self, gaps: list[np.ndarray], why: str) -> None:
        """`gaps` are from the trajectory to each place where the arm may be taken to be."""
        if min(map(self._size, gaps)) > _NEAR:
            worst = int(np.argmax(np.abs(gaps[-1]) / self._radians))
            raise PcmpcError(
                f"{why}, and {self._names[worst]} would have to jump by "
                f"{abs(gaps[-1][worst]):.3g}. Start it where the arm is, with a stamp of zero"
            )

    def reachable(self, point: np.ndarray, here: np.ndarray, table: ParameterTable) -> np.ndarray:
        """The nearest place within the limits, or no further past them than the arm is."""
        lower, upper = table.limits[:2, self._positions, -1]
        inside = np.clip(point, np.minimum(lower, here), np.maximum(upper, here))
        return np.where(self._is_judged, inside, point)

    def time_for(
        self, gap: np.ndarray, asked: float, table: ParameterTable, speeds: tuple[np.ndarray, ...]
    ) -> float:
        """The seconds to a single point: as asked, unless the arm cannot be there by then.

        `speeds` are those at the start and at the point.
        """
        limits = self._limits(table)
        is_slow_enough = asked > 0 and (np.abs(gap) <= _TOO_FAST * limits * asked).all()
        at_half_speed = 2 * float((np.abs(gap) / limits).max())
        gentle = max(_SHORTEST, _PEAK * max(self._size(gap) / _GENTLE_SPEED, at_half_speed))
        seconds = asked if is_slow_enough else gentle
        if self._accelerations is None:
            return seconds
        first, last = speeds[0], speeds[1] * is_slow_enough
        for _ in range(_MOST_STRETCHES):  # until a servo's limits allow the cubic
            mean = gap / seconds
            ends = np.abs([6 * mean - 4 * first - 2 * last, 6 * mean - 2 * first - 4 * last])
            middle = np.abs(_PEAK * mean - (first + last) / 4) / limits
            if max(self._by_acceleration(ends / seconds, table), middle.max()) <= _ROUNDED:
                break
            seconds, last = seconds * _STRETCH, 0 * last
        return seconds

    def run_up(self, speeds: np.ndarray, table: ParameterTable) -> float:
        """The seconds in which a paused trajectory is to regain these speeds."""
        return max(_SHORTEST_RUN_UP, _TO_SPARE * self._by_acceleration(speeds, table))

    def require_speeds(self, times: np.ndarray, points: np.ndarray, table: ParameterTable) -> None:
        slopes = np.diff(points[0], axis=1) / np.diff(times)
        speeds = np.abs(np.hstack([slopes, np.nan_to_num(points[1, :, 1:])])).max(axis=1, initial=0)
        limits = self._limits(table)
        if (excess := speeds / limits).max() > _TOO_FAST:
            worst = int(np.argmax(excess))
            raise PcmpcError(
                f"the trajectory asks {self._names[worst]} for a speed of {speeds[worst]:.3g}, "
                f"but its limit is {limits[worst]:.3g}. Give the points more time"
            )

    def _limits(self, table: ParameterTable) -> np.ndarray:
        limits = np.abs(table.limits[:2, self._speeds, 0]).max(axis=0)
        return np.where(self._is_judged, np.maximum(limits, 1e-9), np.inf)

    def _by_acceleration(self, values: np.ndarray, table: ParameterTable) -> float:
        """The largest of them over its acceleration limit, which only a servo has."""
        if self._accelerations is None:
            return 0.0
        return float(
            (np.abs(values) * self._is_judged / table.limits[1, self._accelerations, 0]).max()
        )

    def _size(self, gap: np.ndarray) -> float:
        return float((np.abs(gap) / self._radians).max())
