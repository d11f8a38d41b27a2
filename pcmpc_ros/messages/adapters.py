"""Maps vectors to and from standard messages.

Messages are only read and written by attribute, so rclpy's and a bag's both serve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, unknown

MESSAGE_TYPES = {
    "array": "std_msgs/msg/Float64MultiArray",
    "joint_state": "sensor_msgs/msg/JointState",
    "odometry": "nav_msgs/msg/Odometry",
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
    "joint_trajectory": "trajectory_msgs/msg/JointTrajectory",
    "path": "nav_msgs/msg/Path",
}
NANOSECONDS = 1_000_000_000


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)


def joint_fields(fields: Sequence[str], kinds: Sequence[str]) -> list[tuple[str, str]]:
    """Splits each `joint/kind`."""
    pairs = [(joint, kind) for joint, _, kind in (field.rpartition("/") for field in fields)]
    for field, (joint, kind) in zip(fields, pairs, strict=True):
        if not joint or kind not in kinds:
            raise PcmpcError(f"the field {field!r} must be JOINT/KIND, with one of {list(kinds)}")
    return pairs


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


def _body_to_world(roll: float, pitch: float, yaw: float) -> np.ndarray:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (roll, pitch, yaw))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


class Adapter:
    def __init__(self, fields: Sequence[str]) -> None:
        self.fields = tuple(fields)

    def read(self, message: Any) -> dict[int, float]:
        """The values that the message carries, by their place in the vector."""
        raise NotImplementedError

    def write(self, message: Any, values: list[float]) -> None:
        raise NotImplementedError

    def _require_fields_from(self, choices: Sequence[str]) -> None:
        for field in self.fields:
            if field not in choices:
                raise unknown("field", field, choices)


class ArrayAdapter(Adapter):
    def read(self, message: Any) -> dict[int, float]:
        if len(message.data) != len(self.fields):
            raise PcmpcError(
                f"the array has {len(message.data)} values, but needs {len(self.fields)} "
                f"({', '.join(self.fields)})"
            )
        return dict(enumerate(message.data))

    def write(self, message: Any, values: list[float]) -> None:
        message.data = values


class JointStateAdapter(Adapter):
    KINDS = ("position", "velocity", "effort")

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._pairs = joint_fields(fields, self.KINDS)
        self._joints = list(dict.fromkeys(joint for joint, _ in self._pairs))
        self._kinds = {kind for _, kind in self._pairs}
        self.has_gaps = len(self._pairs) != len(self._joints) * len(self._kinds)

    def read(self, message: Any) -> dict[int, float]:
        places = {name: place for place, name in enumerate(message.name)}
        values = {}
        for index, (joint, kind) in enumerate(self._pairs):
            array = getattr(message, kind)
            # An array of another length than the names cannot be matched to them.
            if joint in places and len(array) == len(message.name):
                values[index] = array[places[joint]]
        if not values:
            sizes = ", ".join(f"{len(getattr(message, kind))} {kind}" for kind in self.KINDS)
            raise PcmpcError(
                f"a message has the joints {list(message.name)} with {sizes} values, "
                f"so none of {', '.join(self.fields)}"
            )
        return values

    def write(self, message: Any, values: list[float]) -> None:
        given = dict(zip(self._pairs, values, strict=True))
        message.name = self._joints
        for kind in self._kinds:
            setattr(message, kind, [given.get((joint, kind), math.nan) for joint in self._joints])


class OdometryAdapter(Adapter):
    """The pose is in the header's frame and the twist in the body's. vx, vy and vz are turned
    into the header's frame."""

    FIELDS = (
        "x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz",
        "body_vx", "body_vy", "body_vz", "wx", "wy", "wz",
    )  # fmt: skip

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._require_fields_from(self.FIELDS)
        self._places = [self.FIELDS.index(field) for field in fields]

    def read(self, message: Any) -> dict[int, float]:
        pose, twist = message.pose.pose, message.twist.twist
        angles, body = euler_angles(pose.orientation), _xyz(twist.linear)
        with np.errstate(all="ignore"):
            world = _body_to_world(*angles) @ body
        every = (*_xyz(pose.position), *angles, *world, *body, *_xyz(twist.angular))
        return {index: every[place] for index, place in enumerate(self._places)}

    def write(self, message: Any, values: list[float]) -> None:
        every = np.zeros(len(self.FIELDS))
        every[self._places] = values
        position, angles, world, body, rates = every.reshape(5, 3)
        if world.any():
            body = _body_to_world(*angles).T @ world
        pose, twist = message.pose.pose, message.twist.twist
        set_euler_angles(pose.orientation, *angles)
        for vector, xyz in (
            (pose.position, position),
            (twist.linear, body),
            (twist.angular, rates),
        ):
            vector.x, vector.y, vector.z = xyz.tolist()
        message.header.frame_id, message.child_frame_id = "odom", "base_link"


class TwistAdapter(Adapter):
    FIELDS = ("linear/x", "linear/y", "linear/z", "angular/x", "angular/y", "angular/z")

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._require_fields_from(self.FIELDS)
        self._pairs = [field.split("/") for field in fields]

    def read(self, message: Any) -> dict[int, float]:
        twist = getattr(message, "twist", message)
        return dict(enumerate(getattr(getattr(twist, part), axis) for part, axis in self._pairs))

    def write(self, message: Any, values: list[float]) -> None:
        twist = getattr(message, "twist", message)
        for (part, axis), value in zip(self._pairs, values, strict=True):
            setattr(getattr(twist, part), axis, value)


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


_ADAPTERS: dict[str, type[Adapter]] = {
    "array": ArrayAdapter,
    "joint_state": JointStateAdapter,
    "odometry": OdometryAdapter,
    "twist": TwistAdapter,
    "twist_stamped": TwistAdapter,
}


def make_adapter(message_type: str, fields: Sequence[str]) -> Adapter:
    return _ADAPTERS[message_type](fields)
