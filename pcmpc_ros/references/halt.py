"""Brings a robot that is under way to rest. A target that stood still would make it swerve."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.references.pace import Pace
from pcmpc_ros.references.route import Route

_STRAIGHT_ON = 1e4  # metres


class Halt:
    """Along the way that it was to go, and then straight on. All is in the robot's own frame."""

    def __init__(
        self, ahead: np.ndarray, position: np.ndarray, yaw: float, pace: Pace, spacing: float
    ) -> None:
        """`ahead` has the last targets, [point, axis]."""
        self._pace, self._gear, self._progress = pace, math.copysign(1, pace.speed), 0.0
        onwards = self._gear * np.array([math.cos(yaw), math.sin(yaw)])
        points = Route(ahead, None, spacing).points
        if len(points) < 2 or (points[1] - points[0]) @ onwards <= 0:
            points = np.array([position, position + spacing * onwards])
        last = points[-1] - points[-2]
        beyond = points[-1] + _STRAIGHT_ON * last / np.linalg.norm(last)
        self._route = Route(np.vstack([points, beyond]), None, 0.0)

    def targets(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions [axis, stage], headings and speeds."""
        self._progress = self._route.nearest(position, self._progress, self._route.length)
        ways, speeds = self._pace.halting()
        places = self._progress + ways
        headings = self._route.bearings(places)[0] + math.pi * (self._gear < 0)
        return self._route.positions(places), headings, self._gear * speeds
