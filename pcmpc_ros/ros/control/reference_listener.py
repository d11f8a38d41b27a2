"""Hears references from reliable, best-effort and latched publishers, each message once."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from pcmpc_ros.references.copies import Copies
from pcmpc_ros.ros.messages import LATCHED, message_class
from pcmpc_ros.settings.controller import ControllerSettings

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_WAYS = {
    "reliable": QoSProfile(depth=10),
    "best effort": QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT),
    "latched": LATCHED,
    "latched, best effort": QoSProfile(
        depth=1,
        reliability=ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL,
    ),
}
_LOOK_AGAIN = 0.5  # seconds. One publisher may replace another, and leave their count as it was


class ReferenceListener:
    """No one subscription fits all publishers. The reliable one is always there, and the others
    come with a publisher that needs them: a best-effort one would let a publisher that waits for
    a single match send too early."""

    def __init__(
        self, node: Node, settings: ControllerSettings, callback: Callable[[Any], None]
    ) -> None:
        self._node, self._callback, self._copies = node, callback, Copies()
        self._kind = message_class(settings.reference_type)
        self._is_raw = settings.reference_type == "joint_trajectory"
        self._topic = settings.reference_topic
        self._resolved = node.resolve_topic_name(self._topic)
        self._missing = {
            way: qos
            for way, qos in _WAYS.items()
            if settings.reference_reliability != "reliable" or "best effort" not in way
        }
        self._publishers, self._looked = 0, 0.0
        self._subscribe("reliable")

    def look_for_publishers(self) -> None:
        count, now = self._node.count_publishers(self._resolved), monotonic()
        if count and (count != self._publishers or now - self._looked > _LOOK_AGAIN):
            self._looked = now
            for publisher in self._node.get_publishers_info_by_topic(self._resolved):
                offer = publisher.qos_profile
                for way, qos in list(self._missing.items()):
                    if qos.reliability == offer.reliability and qos.durability in (
                        offer.durability,
                        DurabilityPolicy.VOLATILE,
                    ):
                        self._subscribe(way)
        self._publishers = count

    def _subscribe(self, way: str) -> None:
        def with_info(*delivered: Any) -> None:
            # Some releases of the events executor pass the two as one pair.
            message, info = delivered if len(delivered) == 2 else delivered[0]
            sent = info["source_timestamp"]
            identity = (sent, info["publication_sequence_number"]) if sent else repr(message)
            if self._copies.is_new(way, identity, sent, monotonic()):
                self._callback(message)

        def without_info(message: Any) -> None:  # as on Humble
            with_info(message, {"source_timestamp": 0})

        # rclpy passes the info only to a callback that cannot do without it.
        vars(with_info)["__signature__"] = inspect.signature(lambda message, info: None)
        self._node.create_subscription(
            self._kind,
            self._topic,
            with_info if hasattr(Subscription, "CallbackType") else without_info,
            self._missing.pop(way),
            raw=self._is_raw,
            # ROS would warn of each publisher that fits only another of these subscriptions.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
