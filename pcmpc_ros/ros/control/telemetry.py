"""Publishes what the controller did: its description, each tick, and each plan."""

from __future__ import annotations

import json

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray, String

from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick, encode_plan
from pcmpc_ros.messages.rotations import set_euler_angles
from pcmpc_ros.messages.wire import array_bytes
from pcmpc_ros.ros.messages import DEEP, LATCHED, set_stamp


class Telemetry:
    def __init__(self, node: Node, pilot: Pilot) -> None:
        self._pilot = pilot
        self._info = node.create_publisher(String, "~/info", LATCHED)
        self._tick = node.create_publisher(Float64MultiArray, "~/tick", DEEP)
        self._prediction = node.create_publisher(Float64MultiArray, "~/prediction", DEEP)
        self._recorded = [self._info, self._tick, self._prediction]
        fields = pilot.settings.fields_of_states(pilot.problem)
        self._pose = {name: fields.index(name) for name in ("x", "y", "z", "yaw") if name in fields}
        has_path = pilot.settings.state_type == "odometry" and {"x", "y"} <= set(fields)
        self._path = node.create_publisher(Path, "~/predicted_path", 1) if has_path else None
        description = describe(pilot.problem, pilot.settings, pilot.controller.backend)
        self._info.publish(String(data=json.dumps(description)))

    def is_recorded(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self._recorded)

    def publish(self, tick: Tick, frame: str) -> None:
        """Call it before prepare(), which may move the plan on. It skips what nobody reads."""
        controller = self._pilot.controller
        if self._tick.get_subscription_count():
            self._tick.publish(array_bytes(tick.encode()))
        if not controller.has_plan:
            return
        if self._prediction.get_subscription_count():
            self._prediction.publish(array_bytes(encode_plan(tick, *controller.plan())))
        if self._path and self._path.get_subscription_count():
            self._path.publish(self._as_path(controller.plan()[0], tick.time, frame))

    def _as_path(self, states: np.ndarray, time: int, frame: str) -> Path:
        path = Path()
        path.header.frame_id = frame
        set_stamp(path.header.stamp, time)
        for state in states.tolist():
            value = {"z": 0.0, "yaw": 0.0, **{name: state[i] for name, i in self._pose.items()}}
            stamped = PoseStamped(header=path.header)
            position = stamped.pose.position
            position.x, position.y, position.z = value["x"], value["y"], value["z"]
            set_euler_angles(stamped.pose.orientation, 0.0, 0.0, value["yaw"])
            path.poses.append(stamped)
        return path
