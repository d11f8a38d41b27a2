"""Shows an arm's plan, its capsules, the obstacles and the pose in force, for RViz."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.references.pose.reference import PoseGoal
from pcmpc_ros.robots.geometry import quaternion_of, with_z_along

_COLOURS = {
    "plan": (0.0, 0.45, 0.7, 1.0),
    "pose": (0.0, 0.6, 0.45, 1.0),
    "links": (0.6, 0.6, 0.6, 0.4),
    "obstacles": (0.9, 0.6, 0.0, 0.5),
}
_LINE, _ARROW, _PLANE = 0.005, (0.1, 0.01, 0.01), (2.0, 2.0, 0.002)  # metres


def show_markers(node: Node, pilot: Pilot) -> Markers | None:
    arm = pilot.problem.definition.arm
    if not (arm and (arm.kinematics.tool or arm.obstacles)):
        return None
    try:
        return Markers(node, pilot, importlib.import_module("visualization_msgs.msg"))
    except ImportError:
        node.get_logger().info("visualization_msgs is not installed, so there are no markers")
        return None


class Markers:
    def __init__(self, node: Node, pilot: Pilot, messages: Any) -> None:
        arm = pilot.problem.definition.arm
        assert arm
        self._pilot, self._messages = pilot, messages
        self._body, self._obstacles = arm.kinematics, arm.obstacles
        self._publisher = node.create_publisher(messages.MarkerArray, "~/markers", 1)

    def publish(self, tick: Tick) -> None:
        controller, count = self._pilot.controller, len(self._pilot.problem.inputs)
        if not (self._publisher.get_subscription_count() and np.isfinite(tick.measured).all()):
            return
        states = [tick.measured, *(controller.plan()[0] if controller.has_plan else ())]
        frames = self._body.frames(np.array(states)[:, :count])
        markers = [*self._of_the_tool(frames), *self._of_the_shapes(frames[:, :1])]
        for number, marker in enumerate(markers, 1):
            marker.id = number
        clear = self._messages.Marker(action=self._messages.Marker.DELETEALL)
        self._publisher.publish(self._messages.MarkerArray(markers=[clear, *markers]))

    def _of_the_tool(self, frames: np.ndarray) -> Iterator[Any]:
        body, reference = self._body, self._pilot.reference
        way = (
            body.pose_of(body.tool, frames)[:, :3, 3]
            if body.tool
            else body.places(frames)[..., -1].T
        )
        if len(way) > 1:
            yield self._marker("plan", "LINE_STRIP", [_LINE, 0, 0], points=way[1:])
        if isinstance(reference, PoseGoal) and (pose := reference.pose) is not None:
            yield self._marker("pose", "ARROW", _ARROW, pose[:, 3], pose[:, :3])

    def _of_the_shapes(self, frames: np.ndarray) -> Iterator[Any]:
        if not self._obstacles:
            return
        table, places = self._pilot.controller.table, self._body.places(frames)[:, 0].T
        radius, spheres, planes = self._obstacles.split(self._obstacles.values_in(table))
        yield self._marker("links", "SPHERE_LIST", [2 * radius] * 3, points=places)
        for start, end in places[self._body.lines, :]:
            if length := np.linalg.norm(end - start):
                size, turn = [2 * radius, 2 * radius, length], with_z_along((end - start) / length)
                yield self._marker("links", "CYLINDER", size, (start + end) / 2, turn)
        for sphere in spheres.T:
            yield self._marker("obstacles", "SPHERE", [2 * sphere[3]] * 3, sphere[:3])
        for plane in planes.T:
            if length := np.linalg.norm(plane[3:]):
                yield self._marker(
                    "obstacles", "CUBE", _PLANE, plane[:3], with_z_along(plane[3:] / length)
                )

    def _marker(
        self,
        group: str,
        kind: str,
        size: Any,
        place: Any = (0, 0, 0),
        rotation: np.ndarray | None = None,
        points: Any = (),
    ) -> Any:
        marker = self._messages.Marker(ns=group, type=getattr(self._messages.Marker, kind))
        marker.header.frame_id = self._body.root
        marker.scale = _made(Vector3, "xyz", size)
        marker.color = _made(ColorRGBA, "rgba", _COLOURS[group])
        marker.pose.position = _made(Point, "xyz", place)
        if rotation is not None:
            marker.pose.orientation = _made(Quaternion, "xyzw", quaternion_of(rotation))
        marker.points = [_made(Point, "xyz", each) for each in points]
        return marker


def _made(kind: Any, fields: str, values: Any) -> Any:
    return kind(**dict(zip(fields, map(float, values), strict=True)))
