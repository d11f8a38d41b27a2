"""A reference that is a JointTrajectory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.messages.adapters import NANOSECONDS, joint_fields, nanoseconds
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Reference
from pcmpc_ros.references.spline import ORDERS, Spline
from pcmpc_ros.references.standstill import Standstill
from pcmpc_ros.settings.controller import ControllerSettings

# Each kind's array in a point, then those of its derivatives.
_ARRAYS = {
    "position": ("positions", "velocities", "accelerations"),
    "velocity": ("velocities", "accelerations"),
    "acceleration": ("accelerations",),
    "effort": ("effort",),
}
_LONG_OVER = 1.0  # seconds since its end
_STRAYED = 0.1  # of a trajectory's own span
_MOST_WAITING = 100


@dataclass
class _Motion:
    """One message. Its times are seconds from its start."""

    received: int
    stamp: int
    times: np.ndarray
    points: np.ndarray  # order, channel, time


@dataclass
class _Piece:
    """A motion in force from `begin` until the next one's."""

    begin: int
    end: int
    spline: Spline  # over seconds from `begin`
    span: float


class Trajectory(Reference):
    """A channel is what one joint's parameters interpolate: a value and its derivatives."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if len(settings.reference_fields) != len(self.names):
            raise PcmpcError("reference_fields needs one entry for each of reference_parameters")
        sources = joint_fields(settings.reference_fields, list(_ARRAYS))
        self._channels: list[tuple[str, str]] = []
        self._places: dict[str, tuple[int, int]] = {}  # order and channel
        for name, (joint, kind) in zip(self.names, sources, strict=True):
            array = _ARRAYS[kind][0]
            base = next(k for k in _ARRAYS if (joint, k) in sources and array in _ARRAYS[k])
            if (joint, base) not in self._channels:
                self._channels.append((joint, base))
            self._places[name] = _ARRAYS[base].index(array), self._channels.index((joint, base))
        self._standstill = Standstill(problem, settings)
        self._waiting: list[_Motion] = []  # for a state to start from
        self._pieces: list[_Piece] = []
        self._before = np.zeros((ORDERS, len(self._channels), 1))  # in force until the first piece
        self._last_time, self._may_go_on = 0, False

    def receive(self, message: Any, now: int) -> dict[str, Any]:
        stamp = nanoseconds(message.header.stamp)
        times = np.array([nanoseconds(p.time_from_start) for p in message.points]) / NANOSECONDS
        if len(times) and (times[0] < 0 or (np.diff(times) <= 0).any()):
            raise PcmpcError("the times of a trajectory's points must increase from zero or later")
        points = np.full((ORDERS, len(self._channels), len(times)), np.nan)
        for channel, (joint, kind) in enumerate(self._channels if len(times) else ()):
            for order, array in enumerate(_ARRAYS[kind]):
                points[order, channel] = _series(message, joint, array)
            if np.isnan(points[0, channel]).any():
                raise PcmpcError(f"each point of the trajectory needs a {kind} for each joint")
        motion = _Motion(now, stamp, times, points)
        if complaint := _staleness(motion, now):
            raise PcmpcError(complaint)
        # What is not stamped for the future replaces all that came before it.
        self._waiting = [*(self._waiting[-_MOST_WAITING:] if stamp > now else ()), motion]
        return {}

    def interrupt(self, deliberately: bool) -> None:
        self._may_go_on = not deliberately and (self._may_go_on or not self._is_starting)
        super().interrupt(deliberately)

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        if not (self._is_starting or self._waiting or self.is_moving):
            return {}
        values: dict[str, Any] = {}
        if not self.is_moving:
            self._pieces = []
            self._before = self._as_point({n: table.values[table.rows[n], 0] for n in self.names})
        if self._is_starting or (self._waiting and self._goals):
            values = self._start_at(self._standstill.at(state, table), time)
        for motion in self._waiting:
            self._schedule(motion, time)
        self._waiting, self._is_starting, self._last_time = [], False, time
        if not self._pieces:
            return values
        while len(self._pieces) > 1 and self._pieces[1].begin <= time:
            del self._pieces[0]
        self.is_moving, self.status = True, "following"
        if time >= self._pieces[-1].end:
            self._end("reached the end of the trajectory")
        series = self._at(time, self._ahead)
        return {name: series[place] for name, place in self._places.items()}

    def _start_at(self, here: dict[str, float], time: int) -> dict[str, Any]:
        """Goes on with a trajectory that the machine has not left, or else starts from here."""
        if self._pieces:
            left_at = self._at(self._last_time, np.zeros(1))
            away = np.abs(self._as_point(here, left_at) - left_at)[0].max()
            if self._may_go_on and away <= _STRAYED * self._pieces[0].span:
                pause = time - self._last_time
                for piece in self._pieces:
                    piece.begin, piece.end = piece.begin + pause, piece.end + pause
                return {}
            self._before, self._pieces = left_at, []
            self.drop("control stopped during the trajectory. Send it again")
        self._before = self._as_point(here, self._before)
        return self._held(here)

    def _as_point(self, values: dict[str, float], rest: np.ndarray | None = None) -> np.ndarray:
        point = np.zeros_like(self._before) if rest is None else rest.copy()
        for name, value in values.items():
            point[self._places[name]] = value
        return point

    def _schedule(self, motion: _Motion, time: int) -> None:
        if complaint := _staleness(motion, time):
            return self._warn(f"refused a reference: {complaint}")
        now = time if self._is_starting else min(motion.received, time)
        start = motion.stamp or now
        begin, times, points = max(start, now), motion.times, motion.points
        if not len(times):  # stop here
            begin = start = time
            times, points = np.zeros(1), self._at(time, np.zeros(1))
            points[1:] = 0
        times = times + (start - begin) / NANOSECONDS
        if times[0] > 0:
            times = np.append(0.0, times)
            points = np.concatenate([self._at(begin, np.zeros(1)), points], axis=2)
        with np.errstate(all="ignore"):
            spline, span = Spline(times, points), float(np.ptp(points[0], axis=1).max())
        if not spline.is_finite():
            return self._warn("refused a reference: the trajectory's slopes are not finite")
        piece = _Piece(begin, begin + round(times[-1] * NANOSECONDS), spline, span)
        self._pieces = [*(each for each in self._pieces if each.begin < begin), piece]
        self._goals.clear()

    def _at(self, time: int, ahead: np.ndarray) -> np.ndarray:
        """[order, channel, time], at these seconds after the time."""
        series = np.repeat(self._before, len(ahead), axis=2)
        for piece in self._pieces:
            since = (time - piece.begin) / NANOSECONDS + ahead
            if (begun := since >= 0).any():
                series[:, :, begun] = piece.spline(since[begun])
        return series


def _series(message: Any, joint: str, array: str) -> np.ndarray:
    """One joint's values, with NaN at the points that have none."""
    joints = list(message.joint_names)
    if joint not in joints:
        raise PcmpcError(f"the trajectory has the joints {joints}, but not {joint!r}")
    rows, column = [getattr(point, array) for point in message.points], joints.index(joint)
    if any(len(row) not in (0, len(joints)) for row in rows):
        raise PcmpcError(f"a point's {array} must have one value for each joint, or none")
    series, given = np.full(len(rows), np.nan), [i for i, row in enumerate(rows) if len(row)]
    series[given] = numbers_in("a trajectory", [rows[i][column] for i in given])
    return series


def _staleness(motion: _Motion, now: int) -> str:
    """To follow a motion that is long over would be to jump to its end."""
    if not (motion.stamp and len(motion.times) and motion.times[-1]):
        return ""
    over = (now - motion.stamp) / NANOSECONDS - motion.times[-1]
    if over <= _LONG_OVER:
        return ""
    return f"the trajectory ended {over:.3g} s ago. Check its clock, or give it a stamp of zero"
