"""A goal of Nav2's FollowPath, judged by where the robot is measured to be."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.errands.errand import Errand, Outcome
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.rotations import euler_angles
from pcmpc_ros.references.path import PathToFollow

_FACING = 0.25  # radians, as is usual in Nav2
_TURN = 0.1  # radians that count like one path_tolerance
_STOPPED = 0.1  # of those in a second


class PathErrand(Errand):
    REPLACED, REFUSED, ABANDONED = "UNKNOWN", "INVALID_PATH", "NO_VALID_CONTROL"

    def __init__(self, pilot: Pilot, goal: Any, now: int, earlier: Errand | None) -> None:
        """As in Nav2, a bad path is accepted, and then aborted with a code."""
        super().__init__(pilot, goal, now, earlier)
        assert isinstance(pilot.reference, PathToFollow)
        self._reference = pilot.reference
        # A planner replaces its goal each second, and that must not hide a robot that is stuck.
        self.last_motion: tuple[int, np.ndarray] = getattr(
            earlier, "last_motion", (now, np.zeros(3))
        )
        self._feedback: dict[str, Any] = {}
        try:
            if not goal.path.poses:
                raise PcmpcError("the path is empty")
            self._receipt = pilot.follow(goal.path, now)
            self._receipt.is_watched = True
            self._reference.end_facing(euler_angles(goal.path.poses[-1].pose.orientation)[2])
        except PcmpcError as error:
            self._receipt.failure = str(error)

    def cancel(self) -> None:
        super().cancel()
        self._reference.release()

    def feedback(self) -> dict[str, Any]:
        return self._feedback

    def _judge(self, tick: Tick) -> Outcome | None:
        reference, settings = self._reference, self._settings
        (position, yaw), (along, off, turn) = reference.pose_in(tick.state), reference.left()
        if reference.is_lost():
            return Outcome("INVALID_PATH", "the robot is far from the path. Check its localisation")
        pose = np.append(position / settings.path_tolerance, (yaw or 0.0) / _TURN)
        rates = self._rates(tick.time, pose)
        speed = float(np.nan_to_num(np.hypot(*rates[:2]))) * settings.path_tolerance
        self._feedback = {"distance_to_goal": max(along, off), "speed": speed}
        if math.dist(pose, self.last_motion[1]) > 1:
            self.last_motion = tick.time, pose
        is_there = not reference.is_moving and off <= settings.goal_tolerance and turn <= _FACING
        where = f"{off:.2g} m and {turn:.2g} rad from the last pose"
        is_stuck = (
            tick.time - self.last_motion[0] > reference.patience + settings.goal_time * NANOSECONDS
        )
        is_still = np.linalg.norm(rates) < _STOPPED or is_stuck  # noise may never let it be
        if is_there and is_still and not reference.frames.is_easing:
            reference.release()
            return Outcome("", f"it stands {where}")
        return (
            Outcome("FAILED_TO_MAKE_PROGRESS", f"it gets no further, {where}") if is_stuck else None
        )
