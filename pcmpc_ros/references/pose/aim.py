"""How far postures are from a pose and from obstacles, and how that changes with each joint.

A posture is counted in radians, or in the travel that counts like one. A pose is the upper three
rows of its matrix.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import radians_of
from pcmpc_ros.problem.parameters import ParameterTable

LEVER = 0.25  # metres that count like a radian
ROOM = 1e-3  # metres that are left to an obstacle
#: The sizes of a pose's entries, so that the length of a difference is about in radians.
SIZES = np.tile([math.sqrt(0.5)] * 3 + [1 / LEVER], 3)
IS_POSITION = np.tile([False] * 3 + [True], 3)
_NUDGE, _INSIDE = 1e-6, 0.01  # radians, and metres


class Slopes(NamedTuple):
    """For each posture. A slope's last axis runs over the joints."""

    errors: np.ndarray  # the pose that is wanted, less the tool's, by SIZES
    of_tool: np.ndarray
    gaps: np.ndarray  # beyond ROOM, by LEVER
    of_gaps: np.ndarray


class Aim:
    def __init__(self, problem: Problem) -> None:
        arm = problem.definition.arm
        assert arm
        self.body, self.obstacles = arm.kinematics, arm.obstacles
        self.radians, self.moves_tool = radians_of(problem), self.body.moves_tool()
        self.is_position_first = self.moves_tool.sum() < 6
        count, units = len(self.radians), problem.definition.units
        self.turns = np.array([units[name] == "rad" for name in problem.state_names[:count]])
        self._nudges = _NUDGE * np.eye(count + 1, count, -1)
        self._values, self.bounds = np.zeros(0), np.zeros((2, count))
        self._avoidable = np.zeros(0, bool)

    def take(self, table: ParameterTable) -> bool:
        """Takes in the limits and the obstacles. Returns whether an obstacle has changed."""
        before, self._values = self._values, self.obstacles.values_in(table)
        self.bounds = table.limits[:2, : len(self.radians), 0] / self.radians
        if has_changed := not np.array_equal(before, self._values):
            self._avoidable = self.obstacles.avoidable(self.body, self._values)
        return has_changed

    def frames(self, postures: np.ndarray) -> np.ndarray:
        return self.body.frames(postures * self.radians)

    def pose_of(self, link: str, posture: np.ndarray) -> np.ndarray:
        """The whole matrix."""
        return self.body.pose_of(link, self.frames(posture[None]))[0]

    def gaps(self, frames: np.ndarray) -> np.ndarray:
        if not self._avoidable.any():
            return np.zeros((frames.shape[1], 0))
        metres = self.obstacles.gaps(self.body.places(frames), self.body.lines, self._values)
        return (metres[:, self._avoidable] - ROOM) / LEVER

    def is_inside(self, posture: np.ndarray) -> bool:
        """Whether it is well within an obstacle."""
        return bool(
            self.obstacles and (self.gaps(self.frames(posture[None])) < -_INSIDE / LEVER).any()
        )

    def slopes(self, postures: np.ndarray, pose: np.ndarray) -> Slopes:
        """By finite differences, since NumPy takes hardly longer for all of them than for one."""
        nudged = (postures[:, None] + self._nudges).reshape(-1, postures.shape[1])
        frames = self.frames(nudged)
        tool = self.body.pose_of(self.body.tool, frames)[:, :3].reshape(-1, len(SIZES)) * SIZES
        both = np.hstack([tool, self.gaps(frames)]).reshape(len(postures), len(self._nudges), -1)
        slopes = (both[:, 1:] - both[:, :1]).transpose(0, 2, 1) / _NUDGE
        (at, gaps), (of_tool, of_gaps) = (
            np.split(a, [len(SIZES)], 1) for a in (both[:, 0], slopes)
        )
        return Slopes(pose.ravel() * SIZES - at, of_tool, gaps, of_gaps)

    def miss(self, posture: np.ndarray, pose: np.ndarray) -> tuple[float, float]:
        """In metres and radians."""
        apart = self.pose_of(self.body.tool, posture)[:3] - pose
        chord = min(float(np.linalg.norm(apart[:, :3])) / math.sqrt(8), 1.0)
        return float(np.linalg.norm(apart[:, 3])), 2 * math.asin(chord)


def damped(slopes: np.ndarray, wanted: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    """The least-squares step, for one system or a stack. `damping` weighs its squared length."""
    across = slopes.swapaxes(-1, -2)
    normal = across @ slopes + np.multiply.outer(damping, np.eye(slopes.shape[-1]))
    return np.linalg.solve(normal, across @ wanted[..., None])[..., 0]
