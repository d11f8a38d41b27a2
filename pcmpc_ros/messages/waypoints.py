"""A JointTrajectory as arrays, from a message or straight from its bytes.

rclpy takes so long to build the objects of a long trajectory that commands would starve.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.messages.adapters import NANOSECONDS, nanoseconds

ARRAYS = ("positions", "velocities", "accelerations", "effort")
_HEAD = 4  # bytes before the data, from whose start alignment counts


class Waypoints(NamedTuple):
    stamp: int
    joints: list[str]
    times: np.ndarray  # seconds from the start
    arrays: dict[str, np.ndarray]  # [point, joint], with NaN at the points that have none
    faults: dict[str, str]  # of the arrays that cannot be used, which a model may not need

    def series(self, joint: str, array: str) -> np.ndarray:
        if joint not in self.joints:
            raise PcmpcError(f"the trajectory has the joints {self.joints}, but not {joint!r}")
        if array in self.faults:
            raise PcmpcError(self.faults[array])
        series = self.arrays[array][:, self.joints.index(joint)]
        if np.isinf(series).any():
            raise PcmpcError(f"a trajectory must hold only finite numbers, unlike its {array}")
        return series


def waypoints_in(message: Any) -> Waypoints:
    """`message` is rclpy's, a bag's, or the serialised bytes."""
    if isinstance(message, bytes):
        try:
            return _Reader(message).waypoints()
        except (struct.error, ValueError, IndexError):
            raise PcmpcError("the trajectory's message is damaged") from None
    points = message.points
    times = [nanoseconds(point.time_from_start) for point in points]
    groups = {name: [([i], getattr(p, name)) for i, p in enumerate(points)] for name in ARRAYS}
    stamp, joints = nanoseconds(message.header.stamp), list(message.joint_names)
    return _assembled(stamp, joints, numbers_in("a trajectory's times", times), groups)


def _assembled(stamp: int, joints: list[str], times: np.ndarray, groups: dict) -> Waypoints:
    """Each of an array's groups is some points' indices, and their rows."""
    arrays, faults = {}, {}
    for name, group in groups.items():
        arrays[name] = table = np.full((len(times), len(joints)), np.nan)
        for places, rows in group:
            if (width := np.shape(rows)[-1]) not in (0, len(joints)):
                faults[name] = f"a point's {name} must have one value for each joint, or none"
            elif width:  # from here on NaN means "none", so a NaN that was sent becomes infinite
                table[places] = np.where(np.isnan(rows), np.inf, rows)
    return Waypoints(stamp, joints, times / NANOSECONDS, arrays, faults)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._order = data, _HEAD, "<" if data[1] & 1 else ">"

    def waypoints(self) -> Waypoints:
        stamp = self._time()
        self._text()
        joints = [self._text() for _ in range(self._count())]
        times: list[int] = []
        found: dict[str, dict[int, list[tuple[int, int]]]] = {name: {} for name in ARRAYS}
        for point in range(self._count()):
            for by_width in found.values():
                if width := self._count():
                    self._align(8)
                    by_width.setdefault(width, []).append((point, self._at))
                    self._at += 8 * width
            times.append(self._time())
        body = self._data[_HEAD:]
        doubles = np.frombuffer(body, f"{self._order}f8", len(body) // 8)
        groups: dict[str, list] = {name: [] for name in ARRAYS}
        for name, by_width in found.items():
            for width, entries in by_width.items():
                points, offsets = np.transpose(entries)
                rows = doubles[(offsets[:, None] - _HEAD) // 8 + np.arange(width)]
                groups[name].append((points, rows))
        return _assembled(stamp, joints, np.array(times, float), groups)

    def _align(self, size: int) -> None:
        self._at += (_HEAD - self._at) % size

    def _count(self) -> int:
        self._at += -self._at % 4 + 4
        return int(struct.unpack_from(f"{self._order}I", self._data, self._at - 4)[0])

    def _time(self) -> int:
        self._at += -self._at % 4 + 8
        seconds, nanos = struct.unpack_from(f"{self._order}iI", self._data, self._at - 8)
        return int(seconds * NANOSECONDS + nanos)

    def _text(self) -> str:
        size = self._count()
        self._at += size
        return self._data[self._at - size : self._at - 1].decode()
