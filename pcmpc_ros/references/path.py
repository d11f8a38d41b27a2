"""A reference that is a path in the plane."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable, numbers_in
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings


class PathToFollow(Reference):
    """A target that leaves the nearest point of the path at a set speed, and stops at its end."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if not 2 <= len(self.names) <= 4:
            raise PcmpcError("for a path, reference_parameters must name x, y, [heading, [speed]]")
        fields = settings.state_fields
        self._position = [fields.index(a) for a in "xy"] if {"x", "y"} <= set(fields) else [0, 1]
        self._yaw = fields.index("yaw") if "yaw" in fields else None
        self._speed = settings.path_speed
        if len(settings.path) % 2 or len(problem.states) < 2:
            raise PcmpcError("path needs an x and a y for each point, and the model two states")
        if settings.path:
            self._follow(np.reshape(settings.path, (-1, 2)))

    def receive(self, message: Any, now: int, table: ParameterTable, frame: str) -> dict[str, Any]:
        theirs = message.header.frame_id
        if theirs and frame and theirs.lstrip("/") != frame.lstrip("/"):
            raise PcmpcError(f"the path is in the frame {theirs!r}, but the state is in {frame!r}")
        points = [(each.pose.position.x, each.pose.position.y) for each in message.poses]
        self._follow(numbers_in("a path", points).reshape(-1, 2))
        return {}

    def _follow(self, points: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            lengths = numbers_in("a path's length", np.linalg.norm(np.diff(points, axis=0), axis=1))
        self._points = points[np.append(True, lengths > 1e-9)[: len(points)]]
        self._distances = np.append(0.0, np.cumsum(lengths[lengths > 1e-9]))
        self._progress: float | None = None
        self.is_moving = True

    def preview(self, time: int, state: np.ndarray) -> dict[str, Any]:
        if not self.is_moving:
            return {}
        position = state[self._position]
        if len(self._points) < 2:  # one point is a goal, and none means stop here
            self.is_moving = False
            x, y = self._points[0] if len(self._points) else position
            yaw = 0.0 if self._yaw is None else state[self._yaw]
            return dict(zip(self.names, (x, y, yaw, 0.0), strict=False))
        along = self._advance(position) + self._speed * self._ahead
        segment = np.searchsorted(self._distances[1:-1], along, side="right")
        dx, dy = (self._points[segment + 1] - self._points[segment]).T
        heading = np.unwrap(np.arctan2(dy, dx))
        if self._yaw is not None:
            heading += 2 * np.pi * np.round((state[self._yaw] - heading[0]) / (2 * np.pi))
        x, y = (np.interp(along, self._distances, axis) for axis in self._points.T)
        speed = np.where(along < self._distances[-1], self._speed, 0.0)
        return dict(zip(self.names, (x, y, heading, speed), strict=False))

    def _advance(self, position: np.ndarray) -> float:
        """Finds the nearest point, never back and never past the horizon: paths may cross."""
        starts, ends = self._distances[:-1], self._distances[1:]
        first = self._progress or 0.0
        last = np.inf if self._progress is None else first + self._speed * self._ahead[-1]
        near = np.flatnonzero((ends >= first) & (starts <= last))
        starts, ends, origins = starts[near], ends[near], self._points[near]
        tangents = (self._points[near + 1] - origins) / (ends - starts)[:, None]
        along = starts + np.sum((position - origins) * tangents, axis=1)
        along = np.clip(along, np.maximum(starts, first), np.minimum(ends, last))
        gaps = np.linalg.norm(origins + (along - starts)[:, None] * tangents - position, axis=1)
        # A slight bias to the earlier point keeps a closed loop from ending where it starts.
        self._progress = float(along[np.argmin(gaps + 0.02 * along)])
        return self._progress
