"""A reference that is a JointTrajectory."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS, joint_fields, nanoseconds
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable, numbers_in
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings

_POINT_ARRAYS = {
    "position": "positions",
    "velocity": "velocities",
    "acceleration": "accelerations",
    "effort": "effort",
}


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
