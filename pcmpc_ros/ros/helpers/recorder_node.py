"""Records topics to a rosbag2 folder, where `ros2 bag record` is not installed."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from pcmpc_ros.bags.writer import RECORDER_DEPTH, open_bag
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.ros.messages import message_class
from pcmpc_ros.ros.runtime import ros_running
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.parameter_file import RECORDER
from pcmpc_ros.settings.declaration import list_of, text

_FLUSH_PERIOD = 0.25  # seconds: about what a kill can lose
_SEARCH_PERIOD = 0.05  # for topics that have no publisher yet
_DRAIN_TIME, _LONGEST_DRAIN = 0.3, 3.0  # at the end, and on top of that while messages keep coming


class RecorderNode(Node):
    """Messages are stamped with the wall time of their arrival, as by `ros2 bag record`."""

    def __init__(self) -> None:
        super().__init__(RECORDER, automatically_declare_parameters_from_overrides=True)
        if not (self.has_parameter("bag") and self.has_parameter("topics")):
            raise PcmpcError("the recorder needs the parameters 'bag' and 'topics'")
        topics = list_of(text)("topics", self.get_parameter("topics").value)
        self._waiting = [self.resolve_topic_name(topic) for topic in topics]
        self._writer = open_bag(Path(text("bag", self.get_parameter("bag").value)))
        self.received = 0
        self.failed = False
        self._finder = self.create_timer(_SEARCH_PERIOD, self._subscribe)
        self.create_timer(_FLUSH_PERIOD, partial(self._store, self._writer.flush))

    def _subscribe(self) -> None:
        """Subscribes to each topic once it has a publisher, with that one's type and QoS."""
        for topic in list(self._waiting):
            if not (publishers := self.get_publishers_info_by_topic(topic)):
                continue
            self._waiting.remove(topic)
            kind, offers = publishers[0].topic_type, [each.qos_profile for each in publishers]
            qos = QoSProfile(depth=RECORDER_DEPTH)
            if any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            if latched := all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers):
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            try:
                message = message_class(kind)
                self._store(self._writer.add_topic, topic, kind, latched)
            except (AttributeError, PcmpcError) as error:
                self.get_logger().warning(f"cannot record {topic}: {error}")
                continue
            self.create_subscription(
                message, topic, partial(self._on_message, topic), qos, raw=True
            )
        if not self._waiting:
            self._finder.cancel()

    def _on_message(self, topic: str, data: bytes) -> None:
        self.received += 1
        self._store(self._writer.write, topic, time.time_ns(), data)

    def _store(self, operation: Callable[..., None], *arguments: object) -> None:
        """After a failure the node stays up and subscribed, so that the run goes on."""
        try:
            if not self.failed:
                operation(*arguments)
        except OSError as error:
            self.failed = True
            self.get_logger().error(
                f"cannot write to {self._writer.path}: {error.strerror}. "
                "Recording has stopped, but control goes on. What was written can be read"
            )

    def close(self) -> None:
        self._store(self._writer.close)


def main(interruption: Interruption) -> int:
    with ros_running():
        interruption.defer()
        node = RecorderNode()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not interruption.requested:
                executor.spin_once()
            # Take what is still on its way, such as the controller's last safe input.
            earliest, seen = time.monotonic() + _DRAIN_TIME, -1
            while (now := time.monotonic()) < earliest or (
                seen < node.received and now < earliest + _LONGEST_DRAIN
            ):
                seen = node.received
                for _ in range(3):  # timers take turns too
                    executor.spin_once(timeout_sec=0.01 if now < earliest else 0)
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
    return int(node.failed)
