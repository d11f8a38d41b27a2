"""Quaternions and ZYX Euler angles."""

from __future__ import annotations

import math
from typing import Any


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Roll, pitch and yaw (ZYX), or NaN for a quaternion that is no rotation."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not 1e-6 < norm < math.inf:
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), norm - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm))),
        math.atan2(2 * (w * z + x * y), norm - 2 * (y * y + z * z)),
    )


def set_euler_angles(quaternion: Any, roll: float, pitch: float, yaw: float) -> None:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    quaternion.w, quaternion.x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    quaternion.y, quaternion.z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy


def body_to_world(roll: float, pitch: float, yaw: float) -> list[list[float]]:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (roll, pitch, yaw))
    return [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]


class Orientation:
    """Reads and writes a message's quaternion as the fields of either form."""

    FIELDS = ("roll", "pitch", "yaw", "qx", "qy", "qz", "qw")

    def __init__(self) -> None:
        self._last = (0.0, 0.0, 0.0, 1.0)

    def read(self, quaternion: Any) -> tuple[float, ...]:
        """A quaternion and its negative are one rotation, so it takes the one nearer the last."""
        angles = euler_angles(quaternion)
        if math.isnan(angles[0]):
            return (math.nan,) * len(self.FIELDS)
        parts = quaternion.x, quaternion.y, quaternion.z, quaternion.w
        along = sum(a * b for a, b in zip(parts, self._last, strict=True))
        size = math.copysign(math.hypot(*parts), along)
        self._last = (parts[0] / size, parts[1] / size, parts[2] / size, parts[3] / size)
        return (*angles, *self._last)

    @staticmethod
    def write(quaternion: Any, values: list[float]) -> None:
        if any(values[3:]):
            quaternion.x, quaternion.y, quaternion.z, quaternion.w = values[3:]
        else:
            set_euler_angles(quaternion, *values[:3])
