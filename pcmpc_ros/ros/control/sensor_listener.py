"""Hands a sensor's messages to its tracker, by the quickest way that their type has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from pcmpc_ros.messages.state_tracker import StateTracker
from pcmpc_ros.messages.wire import quick_reader
from pcmpc_ros.ros.messages import SHALLOW, message_class
from pcmpc_ros.settings.sensors import Sensor


def listen(
    node: Node,
    sensor: Sensor,
    reliability: str,
    tracker: StateTracker,
    clock: Callable[[], int],
    after: Callable[[int], None],
) -> Subscription:
    """`after` gets the time of each arrival."""
    kind, read = message_class(sensor.type), quick_reader(sensor.type, sensor.fields)

    def on_message(message: Any) -> None:
        now = clock()
        if not read:
            tracker.receive(message, now)
        elif readings := read(message):
            tracker.receive_readings(readings, now)
        else:
            try:
                tracker.receive(deserialize_message(message, kind), now)
            except (RuntimeError, ValueError):
                tracker.complaint = "its messages are damaged"
        after(now)

    qos = QoSProfile(depth=SHALLOW, reliability=ReliabilityPolicy[reliability.upper()])
    return node.create_subscription(kind, sensor.topic, on_message, qos, raw=bool(read))
