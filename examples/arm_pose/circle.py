"""Sends the poses of one lap of a circle, to a controller that runs arm_pose.yaml.

With a file's name, it also draws what that controller's markers showed.
"""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import Marker, MarkerArray

CENTRE, RADIUS, LAP = (0.36, 0.0, 0.33), 0.12, 8.0  # m, m, s
LEAD_IN = 1.5  # seconds in which the arm goes to the first pose


def pose_after(seconds: float) -> PoseStamped:
    share = min(max(seconds - LEAD_IN, 0) / LAP, 1)
    angle, message = math.tau * share**2 * (3 - 2 * share), PoseStamped()
    place, turn = message.pose.position, message.pose.orientation
    place.x, place.y = CENTRE[0] + RADIUS * math.cos(angle), CENTRE[1] + RADIUS * math.sin(angle)
    place.z, turn.y, turn.w = CENTRE[2], 1.0, 0.0  # the tool points down
    return message


def lap() -> list[list[Marker]]:
    """By the simulator's clock."""
    rclpy.init()
    node, times, shown = rclpy.create_node("circle"), [], []
    poses = node.create_publisher(PoseStamped, "reference", 1)
    node.create_subscription(Clock, "/clock", lambda now: times.append(now.clock), 1)
    node.create_subscription(MarkerArray, "pcmpc_controller/markers", shown.append, 100)
    while not (shown and times and poses.get_subscription_count()):
        rclpy.spin_once(node, timeout_sec=0.1)
    start, seconds = times[-1], 0.0
    while seconds < LAP + 2 * LEAD_IN:
        rclpy.spin_once(node, timeout_sec=0.1)
        now = times[-1].sec - start.sec + (times[-1].nanosec - start.nanosec) / 1e9
        if now > seconds + 0.015:
            message, seconds = pose_after(now), now
            message.header.stamp = times[-1]
            poses.publish(message)
    rclpy.shutdown()
    return [each.markers for each in shown]


def places(shown: list[list[Marker]], group: str, kind: int) -> Any:
    """[moment, point, axis]."""
    found = (each for markers in shown for each in markers if (each.ns, each.type) == (group, kind))
    return np.array(
        [[(p.x, p.y, p.z) for p in each.points or [each.pose.position]] for each in found]
    )


def draw(shown: list[list[Marker]], path: str) -> None:
    """From above and from the side, with the arm as it passes the ball."""
    figure = Figure(figsize=(8, 4), constrained_layout=True)
    arms, poses = places(shown, "links", Marker.SPHERE_LIST), places(shown, "pose", Marker.ARROW)
    centre = places(shown, "obstacles", Marker.SPHERE)[0, 0]
    radii = {(each.ns, each.type): each.scale.x / 2 for each in shown[0]}
    radius, margin = radii["obstacles", Marker.SPHERE], radii["links", Marker.SPHERE_LIST]
    arm = np.vstack([[0, 0, 0], arms[np.linalg.norm(arms[:, -1] - centre, axis=1).argmin()]])
    for axes, name, view in zip(figure.subplots(1, 2), "yz", ([0, 1], [0, 2]), strict=True):
        axes.add_patch(Circle(centre[view], radius, color="#e69f00", label="the ball"))
        grown = {"color": "#e69f00", "alpha": 0.2, "label": "with link_radius"}
        axes.add_patch(Circle(centre[view], radius + margin, **grown))
        axes.plot(*arm[:, view].T, "o-", color="#777777", linewidth=4, label="the arm")
        axes.plot(*poses[:, 0, view].T, "--", color="#009e73", label="the pose")
        axes.plot(*arms[:, -1, view].T, color="#0072b2", label="the tool")
        axes.set(xlabel="x (m)", ylabel=f"{name} (m)", aspect="equal")
    figure.axes[0].legend(loc="upper left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    markers = lap()
    if len(sys.argv) > 1:
        draw(markers, sys.argv[1])
