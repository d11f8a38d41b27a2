"""Turns reference messages into values of the model's parameters, with preview."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.adapters import NANOSECONDS, ArrayAdapter, joint_fields, nanoseconds
from pcmpc_ros.loop.settings import ControllerSettings
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable, numbers_in

_POINT_ARRAYS = {
    "position": "positions",
    "velocity": "velocities",
    "acceleration": "accelerations",
    "effort": "effort",
}


class Reference:
    #: Whether it sets its parameters anew at each tick.
    is_moving = False

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.names = settings.reference_parameters
        self._ahead = np.arange(problem.horizon + 1) * problem.sample_time

    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        """Takes a message or refuses it whole. Returns the values that apply at once.

        `table` holds the parameters' present values, and `frame` is the state's.
        """
        raise NotImplementedError

    def preview(self, time: int, state: np.ndarray) -> dict[str, Any]:
        """The values over the horizon that starts at this time and state."""
        return {}


class Setpoint(Reference):
    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        return {self.names[i]: v for i, v in ArrayAdapter(self.names).read(message).items()}


class Trajectory(Reference):
    """Linear between its points, from the present value to the first. The last one holds."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if len(settings.reference_fields) != len(self.names):
            raise PcmpcError("reference_fields needs one entry for each of reference_parameters")
        self._sources = joint_fields(settings.reference_fields, list(_POINT_ARRAYS))

    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        current = [table.values[table.rows[name], 0] for name in self.names]
        if not len(message.points):
            self.is_moving = False
            return dict(zip(self.names, current, strict=True))
        start = nanoseconds(message.header.stamp) or now
        times = np.array([nanoseconds(point.time_from_start) for point in message.points])
        if times[0] < 0 or (np.diff(times) <= 0).any():
            raise PcmpcError("the times of a trajectory's points must increase from zero or later")
        times = (times + (start - now)) / NANOSECONDS
        values = numbers_in("a trajectory", [self._series(message, *at) for at in self._sources])
        if times[0] > 0:
            begin = max(0.0, (start - now) / NANOSECONDS)
            times, values = np.insert(times, 0, begin), np.column_stack([current, values])
        self._origin, self._times, self._values, self.is_moving = now, times, values, True
        return {}

    @staticmethod
    def _series(message: Any, joint: str, kind: str) -> list[float]:
        joints = list(message.joint_names)
        if joint not in joints:
            raise PcmpcError(f"the trajectory has the joints {joints}, but not {joint!r}")
        arrays = [getattr(point, _POINT_ARRAYS[kind]) for point in message.points]
        if any(len(array) != len(joints) for array in arrays):
            raise PcmpcError(f"each point of the trajectory needs a {kind} for each joint")
        return [array[joints.index(joint)] for array in arrays]

    def preview(self, time: int, state: np.ndarray) -> dict[str, Any]:
        if not self.is_moving:
            return {}
        times = (time - self._origin) / NANOSECONDS + self._ahead
        self.is_moving = bool(times[0] < self._times[-1])
        series = (np.interp(times, self._times, values) for values in self._values)
        return dict(zip(self.names, series, strict=True))


class PathToFollow(Reference):
    """A target that leaves the nearest point of the path at a set speed, and stops at its end."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if not 2 <= len(self.names) <= 4:
            raise PcmpcError("for a path, reference_parameters must name x, y, [heading, [speed]]")
        fields = settings.state_fields
        self._position = [fields.index(a) for a in "xy"] if {"x", "y"} <= set(fields) else [0, 1]
        self._yaw = fields.index("yaw") if "yaw" in fields else None
        self._speed = settings.path_speed
        if len(settings.path) % 2 or len(problem.states) < 2:
            raise PcmpcError("path needs an x and a y for each point, and the model two states")
        if settings.path:
            self._follow(np.reshape(settings.path, (-1, 2)))

    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        theirs = message.header.frame_id
        if theirs and frame and theirs.lstrip("/") != frame.lstrip("/"):
            raise PcmpcError(f"the path is in the frame {theirs!r}, but the state is in {frame!r}")
        points = [(each.pose.position.x, each.pose.position.y) for each in message.poses]
        self._follow(numbers_in("a path", points).reshape(-1, 2))
        return {}

    def _follow(self, points: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            lengths = numbers_in("a path's length", np.linalg.norm(np.diff(points, axis=0), axis=1))
        self._points = points[np.append(True, lengths > 1e-9)[: len(points)]]
        self._distances = np.append(0.0, np.cumsum(lengths[lengths > 1e-9]))
        self._progress: float | None = None
        self.is_moving = True

    def preview(self, time: int, state: np.ndarray) -> dict[str, Any]:
        if not self.is_moving:
            return {}
        position = state[self._position]
        if len(self._points) < 2:  # one point is a goal, and none means stop here
            self.is_moving = False
            x, y = self._points[0] if len(self._points) else position
            yaw = 0.0 if self._yaw is None else state[self._yaw]
            return dict(zip(self.names, (x, y, yaw, 0.0), strict=False))
        along = self._advance(position) + self._speed * self._ahead
        segment = np.searchsorted(self._distances[1:-1], along, side="right")
        dx, dy = (self._points[segment + 1] - self._points[segment]).T
        heading = np.unwrap(np.arctan2(dy, dx))
        if self._yaw is not None:
            heading += 2 * np.pi * np.round((state[self._yaw] - heading[0]) / (2 * np.pi))
        x, y = (np.interp(along, self._distances, axis) for axis in self._points.T)
        speed = np.where(along < self._distances[-1], self._speed, 0.0)
        return dict(zip(self.names, (x, y, heading, speed), strict=False))

    def _advance(self, position: np.ndarray) -> float:
        """Finds the nearest point, never back and never past the horizon: paths may cross."""
        starts, ends = self._distances[:-1], self._distances[1:]
        first = self._progress or 0.0
        last = np.inf if self._progress is None else first + self._speed * self._ahead[-1]
        near = np.flatnonzero((ends >= first) & (starts <= last))
        starts, ends, origins = starts[near], ends[near], self._points[near]
        tangents = (self._points[near + 1] - origins) / (ends - starts)[:, None]
        along = starts + np.sum((position - origins) * tangents, axis=1)
        along = np.clip(along, np.maximum(starts, first), np.minimum(ends, last))
        gaps = np.linalg.norm(origins + (along - starts)[:, None] * tangents - position, axis=1)
        # A slight bias to the earlier point keeps a closed loop from ending where it starts.
        self._progress = float(along[np.argmin(gaps + 0.02 * along)])
        return self._progress


def make_reference(problem: Problem, settings: ControllerSettings) -> Reference:
    if settings.path and settings.reference_type != "path":
        raise PcmpcError("path is set, so reference_type must be 'path'")
    kinds = {"array": Setpoint, "joint_trajectory": Trajectory, "path": PathToFollow}
    return kinds[settings.reference_type](problem, settings)
