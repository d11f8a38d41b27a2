"""Asks ros2_control's manager to swap the controller that takes our commands for one that holds."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from functools import partial
from threading import Thread
from time import sleep
from typing import Any

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pcmpc_ros.ros.heartbeat import Beat

# The holder drops what comes before it is active, and the arm sags until it hears.
_WEIGHT_REPEATS, _WEIGHT_SPACING = 100, 0.002
_AT_ONCE = 1_000_000  # nanoseconds


class Handover:
    """The beat's topic names the controller that takes it, and the manager lies beside that."""

    def __init__(self, node: Node, beat: Beat) -> None:
        namespace, self._driven, _ = f"/{beat.topic.lstrip('/')}".rsplit("/", 2)
        self._node, self._holder, self._joints = node, beat.stop_controller, beat.borne_joints
        self._topic = beat.topic
        self._is_held: bool | None = None
        self._teller: Thread | None = None
        self._client = self._weights = None
        try:
            self._service = importlib.import_module("controller_manager_msgs.srv").SwitchController
        except ImportError:
            node.get_logger().error(
                "stop_controller needs controller_manager_msgs, which is missing. "
                "Nothing will hold the machine"
            )
            return
        self._client = node.create_client(
            self._service, f"{namespace}/controller_manager/switch_controller"
        )
        if self._joints:
            topic = f"{namespace}/{self._holder}/joint_trajectory"
            self._weights = node.create_publisher(JointTrajectory, topic, 1)

    def take_back(self) -> None:
        if self._is_held is not False:
            self._switch(is_held=False)

    def hold(self, efforts: Sequence[float], is_news: bool = False) -> None:
        """`efforts` bear the arm. `is_news` is for one who cannot know what others switched."""
        self._is_held = None if is_news else self._is_held
        if not self._is_held and self._switch(is_held=True) and self._weights:
            self._teller = Thread(target=self._tell_weight, args=(efforts,))
            self._teller.start()

    def finish(self) -> None:
        if self._teller:
            self._teller.join()

    def close(self) -> None:
        self.finish()
        if self._client:
            self._node.destroy_client(self._client)
        if self._weights:
            self._node.destroy_publisher(self._weights)

    def _switch(self, is_held: bool) -> bool:
        """Returns whether the manager was asked. It does not wait for the answer."""
        if self._client is None:
            return False
        if not self._client.service_is_ready():
            text = f"{self._client.srv_name} is not there, so {self._holder} cannot take over"
            self._node.get_logger().warning(text, throttle_duration_sec=10.0, skip_first=True)
            return False
        if not (is_held or self._is_heard()):
            text = f"{self._driven} does not listen on {self._topic}, so it cannot take over"
            self._node.get_logger().warning(text, throttle_duration_sec=10.0, skip_first=True)
            return False
        self._is_held, request = is_held, self._service.Request()
        # All or nothing: if the holder cannot start, the last command is better than none.
        request.strictness, request.activate_asap = request.STRICT, True
        pair = [self._holder], [self._driven]
        request.activate_controllers, request.deactivate_controllers = (
            pair if is_held else pair[::-1]
        )
        self._client.call_async(request).add_done_callback(partial(self._on_answer, is_held))
        return True

    def _is_heard(self) -> bool:
        """The holder lets go at the switch, and DDS may find the manager before the controller."""
        listeners = self._node.get_subscriptions_info_by_topic(self._topic)
        return any(each.node_name == self._driven for each in listeners)

    def _tell_weight(self, efforts: Sequence[float]) -> None:
        assert self._weights
        stay = JointTrajectoryPoint(velocities=[0.0] * len(efforts), effort=list(efforts))
        stay.time_from_start.nanosec = _AT_ONCE
        for _ in range(_WEIGHT_REPEATS):
            if not self._is_held:
                return
            self._weights.publish(JointTrajectory(joint_names=self._joints, points=[stay]))
            sleep(_WEIGHT_SPACING)

    def _on_answer(self, is_held: bool, future: Any) -> None:
        log = self._node.get_logger()
        if future.result() and future.result().ok:
            log.info(f"switched to {self._holder if is_held else self._driven}")
        elif is_held:
            log.error(
                f"the manager did not switch from {self._driven} to {self._holder}. "
                "Unless that is active already, spawn it with --inactive"
            )
