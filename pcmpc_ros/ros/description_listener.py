"""Waits for a URDF on a latched topic, as robot_state_publisher sends it."""

from __future__ import annotations

import math
import os
from time import monotonic, sleep

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.ros.messages import LATCHED
from pcmpc_ros.ros.spinning import deliver_waiting

_POLL, _WARNING_REPEAT, _PATIENCE_OF_A_COMMAND = 0.02, 5.0, 10.0  # seconds


def await_description(node: Node, topic: str, patience: float = math.inf) -> str:
    """It spins nothing, so that the node's services stay shut until it has a model."""
    texts: list[str] = []
    listener = node.create_subscription(String, topic, lambda m: texts.append(m.data), LATCHED)
    began = warned = monotonic()
    complaint = f"no URDF is latched on {listener.topic_name}. Does robot_state_publisher run?"
    try:
        while not texts:
            sleep(_POLL)
            deliver_waiting([listener])
            if monotonic() - began > patience:
                raise PcmpcError(complaint)
            if monotonic() - warned > _WARNING_REPEAT:
                warned = monotonic()
                node.get_logger().warning(f"waiting: {complaint}")
    finally:
        node.destroy_subscription(listener)
    return texts[-1]


def fetch_description(topic: str) -> str:
    """For a command that is no node."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = Node(f"_pcmpc_{os.getpid()}", context=context, start_parameter_services=False)
        try:
            return await_description(node, topic, _PATIENCE_OF_A_COMMAND)
        finally:
            node.destroy_node()
    finally:
        context.try_shutdown()
