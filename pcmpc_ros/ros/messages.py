"""rclpy's message classes by name, and publishers of vectors and of plans."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import MESSAGE_TYPES, NANOSECONDS, make_adapter
from pcmpc_ros.messages.plan import Plan, PlanWriter
from pcmpc_ros.messages.wire import array_bytes

# A deep queue loses nothing of a simulation, but would replay old commands to a real plant.
DEEP, SHALLOW = 1000, 10
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def message_class(name: str) -> Any:
    """For an adapter's name, or a full one such as std_msgs/msg/String."""
    package, _, kind = MESSAGE_TYPES.get(name, name).split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except ImportError:
        raise PcmpcError(f"{name} needs the ROS package {package}, which is missing") from None


def set_stamp(stamp: Any, time: int) -> None:
    stamp.sec, stamp.nanosec = divmod(time, NANOSECONDS)


class PlanPublisher:
    def __init__(self, node: Node, topic: str, fields: Sequence[str], depth: int) -> None:
        self._bytes_of = PlanWriter([field.rpartition("/")[0] for field in fields])
        self.publisher = node.create_publisher(message_class("joint_trajectory"), topic, depth)

    def publish(self, plan: Plan | None, time: int) -> None:
        if plan:
            self.publisher.publish(self._bytes_of(plan))


def command_publisher(
    node: Node, topic: str, kind: str, fields: Sequence[str], depth: int, frame: str
) -> Any:
    if kind == "joint_trajectory":
        return PlanPublisher(node, topic, fields, depth)
    return VectorPublisher(node, topic, kind, fields, depth, frame)


class VectorPublisher:
    def __init__(
        self, node: Node, topic: str, kind: str, fields: Sequence[str], depth: int, frame: str = ""
    ) -> None:
        self._adapter, self._message = make_adapter(kind, fields), message_class(kind)()
        self._header, self._is_array = getattr(self._message, "header", None), kind == "array"
        if self._header:
            self._header.frame_id = frame
        self.publisher = node.create_publisher(message_class(kind), topic, depth)

    def publish(self, values: np.ndarray | None, time: int) -> None:
        if values is None:
            return None
        if self._is_array:
            return self.publisher.publish(array_bytes(values))
        self._adapter.write(self._message, values.tolist())
        if self._header:
            set_stamp(self._header.stamp, time)
        self.publisher.publish(self._message)
