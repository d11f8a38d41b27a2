"""Maps vectors to and from standard messages.

Messages are only read and written by attribute, so rclpy's and a bag's both serve.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.messages.rotations import Orientation, body_to_world, euler_angles

MESSAGE_TYPES = {
    "array": "std_msgs/msg/Float64MultiArray",
    "joint_state": "sensor_msgs/msg/JointState",
    "odometry": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "pose_with_covariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "imu": "sensor_msgs/msg/Imu",
    "float": "std_msgs/msg/Float64",
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
    "ackermann": "ackermann_msgs/msg/AckermannDriveStamped",
    "joint_trajectory": "trajectory_msgs/msg/JointTrajectory",
    "path": "nav_msgs/msg/Path",
}
STEERING = "steering/"  # and the wheelbase: a twist's field for a car's steering angle
NANOSECONDS = 1_000_000_000
Readings = tuple[dict[int, float], int, str]  # by their place in the vector; the stamp; the frame


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)


def joint_fields(fields: Sequence[str], kinds: Sequence[str]) -> list[tuple[str, str]]:
    """Splits each `joint/kind`."""
    pairs = [(joint, kind) for joint, _, kind in (field.rpartition("/") for field in fields)]
    for field, (joint, kind) in zip(fields, pairs, strict=True):
        if not joint or kind not in kinds:
            raise PcmpcError(f"the field {field!r} must be JOINT/KIND, with one of {list(kinds)}")
    return pairs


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


class FloatAdapter(Adapter):
    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._require_fields_from(["data"])

    def read(self, message: Any) -> dict[int, float]:
        return {0: message.data}

    def write(self, message: Any, values: list[float]) -> None:
        (message.data,) = values


class _SpatialAdapter(Adapter):
    """Picks its fields from all that the message has. The orientation's come first."""

    FIELDS: tuple[str, ...]

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._require_fields_from(self.FIELDS)
        self._places = [self.FIELDS.index(field) for field in fields]
        self._orientation = Orientation()

    def _picked(self, *every: float) -> dict[int, float]:
        return {index: every[place] for index, place in enumerate(self._places)}

    def _oriented(self, quaternion: Any, values: list[float]) -> np.ndarray:
        """Writes the orientation, and returns the other fields' values, three to a row."""
        every = np.zeros(len(self.FIELDS))
        every[self._places] = values
        self._orientation.write(quaternion, every[:7].tolist())
        return every[7:].reshape(-1, 3)


class PoseAdapter(_SpatialAdapter):
    FIELDS = (*Orientation.FIELDS, "x", "y", "z")

    def read(self, message: Any) -> dict[int, float]:
        pose = getattr(message.pose, "pose", message.pose)
        return self._picked(*self._orientation.read(pose.orientation), *_xyz(pose.position))

    def write(self, message: Any, values: list[float]) -> None:
        pose = getattr(message.pose, "pose", message.pose)
        _set_xyz([pose.position], self._oriented(pose.orientation, values))
        message.header.frame_id = "odom"


class ImuAdapter(_SpatialAdapter):
    FIELDS = (*Orientation.FIELDS, "wx", "wy", "wz", "ax", "ay", "az")

    def read(self, message: Any) -> dict[int, float]:
        attitude = self._orientation.read(message.orientation)
        parts = (
            (attitude, message.orientation_covariance),
            (_xyz(message.angular_velocity), message.angular_velocity_covariance),
            (_xyz(message.linear_acceleration), message.linear_acceleration_covariance),
        )
        # A covariance of -1 is how an Imu says that it has no such reading.
        return self._picked(
            *(math.nan if spread[0] == -1 else each for part, spread in parts for each in part)
        )

    def write(self, message: Any, values: list[float]) -> None:
        vectors = [message.angular_velocity, message.linear_acceleration]
        _set_xyz(vectors, self._oriented(message.orientation, values))
        message.header.frame_id = "base_link"


class OdometryAdapter(_SpatialAdapter):
    """The pose is in the header's frame and the twist in the body's. vx, vy and vz are turned
    into the header's frame."""

    FIELDS = (
        *PoseAdapter.FIELDS, "vx", "vy", "vz", "body_vx", "body_vy", "body_vz", "wx", "wy", "wz",
    )  # fmt: skip

    def read(self, message: Any) -> dict[int, float]:
        pose, twist = message.pose.pose, message.twist.twist
        attitude, body = self._orientation.read(pose.orientation), _xyz(twist.linear)
        vx, vy, vz = body
        world = [a * vx + b * vy + c * vz for a, b, c in body_to_world(*attitude[:3])]
        return self._picked(*attitude, *_xyz(pose.position), *world, *body, *_xyz(twist.angular))

    def write(self, message: Any, values: list[float]) -> None:
        pose, twist = message.pose.pose, message.twist.twist
        position, world, body, rates = self._oriented(pose.orientation, values)
        if world.any():
            body = world @ np.array(body_to_world(*euler_angles(pose.orientation)))
        _set_xyz([pose.position, twist.linear, twist.angular], [position, body, rates])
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


class SteeredTwistAdapter(Adapter):
    """A car's speed and steering angle. At rest, a twist cannot say where the wheels point."""

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._twist = TwistAdapter(("linear/x", "angular/z"))
        wheelbase = fields[-1].removeprefix(STEERING)
        if self.fields[:-1] != ("linear/x",) or not re.fullmatch(r"\d*\.?\d+", wheelbase):
            raise PcmpcError(f"a car's twist needs linear/x and {STEERING}WHEELBASE, in that order")
        self._wheelbase = positive_number("the wheelbase", float(wheelbase))

    def read(self, message: Any) -> dict[int, float]:
        speed, turn_rate = self._twist.read(message).values()
        return {0: speed, 1: math.atan(turn_rate * self._wheelbase / speed) if speed else 0.0}

    def write(self, message: Any, values: list[float]) -> None:
        speed, angle = values
        self._twist.write(message, [speed, speed * math.tan(angle) / self._wheelbase])


class AckermannAdapter(Adapter):
    FIELDS = ("speed", "steering_angle", "acceleration", "steering_angle_velocity", "jerk")

    def __init__(self, fields: Sequence[str]) -> None:
        super().__init__(fields)
        self._require_fields_from(self.FIELDS)

    def read(self, message: Any) -> dict[int, float]:
        return dict(enumerate(getattr(message.drive, field) for field in self.fields))

    def write(self, message: Any, values: list[float]) -> None:
        for field, value in zip(self.fields, values, strict=True):
            setattr(message.drive, field, value)


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _set_xyz(vectors: list[Any], rows: Any) -> None:
    for vector, row in zip(vectors, rows, strict=True):
        vector.x, vector.y, vector.z = row.tolist()


_ADAPTERS: dict[str, type[Adapter]] = {
    "array": ArrayAdapter,
    "joint_state": JointStateAdapter,
    "odometry": OdometryAdapter,
    "pose": PoseAdapter,
    "pose_with_covariance": PoseAdapter,
    "imu": ImuAdapter,
    "float": FloatAdapter,
    "twist": TwistAdapter,
    "twist_stamped": TwistAdapter,
    "ackermann": AckermannAdapter,
}


def make_adapter(message_type: str, fields: Sequence[str]) -> Adapter:
    if message_type.startswith("twist") and any(each.startswith(STEERING) for each in fields):
        return SteeredTwistAdapter(fields)
    return _ADAPTERS[message_type](fields)
