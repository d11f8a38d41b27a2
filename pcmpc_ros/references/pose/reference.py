"""A reference that is a PoseStamped for the tool, or a stream of them.

A new pose is searched for, and the joints then go straight to the posture that was found. A pose
that moves is followed from where the arm is, so it never makes the arm change its posture.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_servo
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Change, Receipt, Reference
from pcmpc_ros.references.frames import Frames
from pcmpc_ros.references.pose.aim import SIZES, Aim
from pcmpc_ros.references.pose.guide import Guide
from pcmpc_ros.references.pose.search import Search, anywhere, nearby
from pcmpc_ros.references.pose.target import LONGEST_GAP, Target, pose_in
from pcmpc_ros.settings.controller import ControllerSettings

# In radians and seconds.
_CHANGE = 1e-7  # of a pose. Less is the rounding of one that was sent again
_JUMP = 0.6  # more is a new goal, even in a stream
_JOINED = 0.1  # from here, a pose that has moved on meanwhile is followed
_THERE, _ARRIVED = 1e-4, 2e-3  # for the guide, and for the arm
_STANDING, _PATIENCE = 0.01, 1.5  # an arm that stays within this for so long gets no nearer
_ATTEMPTS = 3  # to find a way past an obstacle
_REACHED, _TRAILING = (1e-3, 1e-2), (0.05, 0.3)  # metres and radians


class PoseGoal(Reference):
    is_perishable = sees_motion = True

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        self.frames = Frames("pose", settings.transform_timeout)
        self._aim = Aim(problem)
        self._guide = Guide(problem, settings, self._aim)
        self._waiting: tuple[np.ndarray, Any, int] | None = None  # with its message and time
        self._target: Target | None = None
        #: The pose in force, in the root link's frame.
        self.pose: np.ndarray | None = None
        self._search: Search | None = None
        self._goal: np.ndarray | None = None  # the posture that the last search found
        self._home, self._tolerance = np.zeros(0), settings.goal_tolerance
        may_sag = not (is_servo(problem) or settings.offset_free)
        self._cure = ". For a load or friction, set offset_free" if may_sag else ""
        self._deserves_retry = False  # whether it rests short of a pose that it might yet reach
        self._has_searched_widely = False
        self._is_streaming = self._is_outdated = False  # the second: the goal is for an older pose
        self._changed = self._kept_up = self._waited_since = self._attempts = 0
        self._last_motion = 0, np.zeros(0)  # its time, and the arm's posture

    def receive(self, message: Any, now: int, change: Change) -> Receipt:
        self._waited_since = self._waited_since if self._waiting else 0
        self._waiting = pose_in(message), message, now
        return Receipt()

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        """After a pause it goes on to its pose, unless it was there."""
        if self.is_moving:
            self._guide.start(*self._split(state))
            self._last_motion = time, self._guide.posture
        else:
            self._forget()
        return {}

    def interrupt(self) -> None:
        if self.is_moving or self._waiting:
            self.drop("control stopped on the way to the pose. Send it again")
        self._forget()
        super().interrupt()

    def drop(self, cause: str) -> None:
        super().drop(cause)
        self._waiting = None
        self._forget()

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        arm, has_new_obstacles = self._split(state), self._aim.take(table)
        if self.goals.any_of(self.names) and not self.is_moving:
            self._target = self.pose = None
        if self._waiting:
            self._take_waiting(time, arm[0])
        if self._target is None:
            return {}
        pose, rate = self._in_root_frame(self._target, time, arm[0])
        self._notice_change(pose, time, arm, has_new_obstacles)
        if not self.is_moving:
            return {}
        self._guide.take(table)
        wanted = self._speeds(pose, rate, time)
        postures, speeds = self._guide.move(wanted, self._goal, arm)
        measured = arm[0] if self.measured is None else self._split(self.measured)[0]
        if self._has_arrived(pose, time, measured):
            postures, speeds = np.broadcast_to(self._goal, postures.shape), 0 * speeds  # type: ignore[arg-type]
        rows = np.vstack([(each * self._aim.radians).T for each in (postures, speeds)])
        return dict(zip(self.names, rows, strict=True))

    def _forget(self) -> None:
        self._target = self.pose = self._search = self._goal = None
        self.status = "holding"

    def _split(self, state: np.ndarray) -> np.ndarray:
        return state.reshape(2, -1) / self._aim.radians

    def _take_waiting(self, time: int, posture: np.ndarray) -> None:
        assert self._waiting
        (pose, message, received), body = self._waiting, self._aim.body
        frame, self._waited_since = message.header.frame_id.lstrip("/"), self._waited_since or time
        if not frame or body.has_link(frame):  # once only, or the arm would chase its own link
            pose, frame = self._aim.pose_of(frame or body.root, posture) @ pose, body.root
        try:
            if self.frames.is_awaited(body.root, frame, time, self._waited_since):
                return
        except PcmpcError as error:
            self.refuse(Receipt(), error)
        else:
            if self._target is None or self._target.frame != frame:
                self._target = Target(frame)
            self._target.renew(pose[:3], message, received)
            if self._deserves_retry and not (self.is_moving or self._target.is_streamed):
                self.pose = None  # so that the same pose counts as new
            self._put_in_force(Receipt())
        self._waiting = None

    def _in_root_frame(
        self, target: Target, time: int, posture: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (pose, rate), body = target.at(time), self._aim.body
        if target.frame == body.root:
            return pose, rate
        here = self._aim.pose_of(body.tool, posture)[:3, 3]
        placement = self.frames.eased(body.root, target.frame, time, here)
        return placement[:3] @ np.vstack([pose, np.eye(4)[3]]), placement[:3, :3] @ rate

    def _notice_change(
        self, pose: np.ndarray, time: int, arm: np.ndarray, has_new_obstacles: bool
    ) -> None:
        change = np.inf if self.pose is None else np.linalg.norm((pose - self.pose).ravel() * SIZES)
        has_rested = time - self._changed > LONGEST_GAP * NANOSECONDS
        if change > _CHANGE or has_new_obstacles:
            if not self.is_moving:
                self._guide.start(*arm)
                self._home, self._kept_up = arm[0], time
            self.is_moving, self.status, self._attempts = True, "following", 0
            self._last_motion, self._is_outdated = (time, arm[0]), True
        if change > _CHANGE:
            self.pose, self._changed = pose, time
            is_new = change > _JUMP or (has_rested and not self.frames.is_easing)
            self._is_streaming = not is_new
            if is_new:
                self._goal, self._is_outdated, self._has_searched_widely = None, False, True
                self._search = anywhere(self._aim, pose, self._guide.posture)
            elif self._search and not self._misses(self._guide.posture, pose, _TRAILING):
                self._search = None  # a stream that begins at the tool need not wait for it
        elif has_rested:
            self._is_streaming = False
            if self._is_outdated and self._search is None:
                here = self._guide.posture if self._goal is None else self._goal
                self._search, self._is_outdated = nearby(self._aim, pose, here), False
                self._has_searched_widely = False

    def _speeds(self, pose: np.ndarray, rate: np.ndarray, time: int) -> np.ndarray:
        guide = self._guide
        if self._search:
            try:
                next(self._search)
            except StopIteration as found:
                self._search, self._goal, self._home = None, found.value, found.value
                self._last_motion = time, self._last_motion[1]
                guide.set_course(found.value)
                if not self._is_outdated:
                    self._say_if_out_of_reach(found.value, pose, _REACHED)
        is_joined = self._goal is not None and np.abs(self._goal - guide.posture).max() < _JOINED
        if self._is_streaming and is_joined:
            self._goal = None
        if self._goal is not None or self._search:
            self._kept_up = time
            return 0 * guide.speeds if self._goal is None else guide.on_course(self._goal)
        if time - self._kept_up > _PATIENCE * NANOSECONDS:
            self._kept_up = time
            self._say_if_out_of_reach(guide.posture, pose, _TRAILING)
        return guide.following(pose, rate, self._home)

    def _say_if_out_of_reach(self, posture: np.ndarray, pose: np.ndarray, most: tuple) -> None:
        if self._misses(posture, pose, most):
            causes = ", or too fast" if self._is_streaming else ""
            causes += ", or too near an obstacle" if self._aim.obstacles else ""
            how_near = self._how_near(posture, pose)
            self.warn(f"the pose is out of reach{causes}: the tool gets {how_near}")

    def _misses(self, posture: np.ndarray, pose: np.ndarray, most: tuple) -> bool:
        metres, radians = self._aim.miss(posture, pose)
        is_excused = self._aim.is_position_first and self._is_streaming
        return metres > most[0] or (radians > most[1] and not is_excused)

    def _how_near(self, posture: np.ndarray, pose: np.ndarray) -> str:
        return "within {:.2g} m and {:.2g} rad of it".format(*self._aim.miss(posture, pose))

    def _has_arrived(self, pose: np.ndarray, time: int, posture: np.ndarray) -> bool:
        """An arm that stands short of its goal tries another way, and then gives up."""
        if np.abs(posture - self._last_motion[1]).max() > _STANDING:
            self._last_motion = time, posture
        if self._goal is None or self._search or self._is_outdated:
            return False
        is_standing = time - self._last_motion[0] > _PATIENCE * NANOSECONDS
        is_guide_there = np.abs(self._goal - self._guide.posture).max() < _THERE
        if is_guide_there and (is_standing or np.abs(self._goal - posture).max() < _ARRIVED):
            self._rest(self._goal, pose, posture)
            return True
        if is_standing and not is_guide_there:
            self._attempts, self._last_motion = self._attempts + 1, (time, posture)
            if self._attempts == _ATTEMPTS:
                how_near = self._how_near(posture, pose) + self._cure
                raise PcmpcError(f"something is in the way of the pose. The tool is {how_near}")
            self._search = anywhere(self._aim, pose, posture)
        return False

    def _rest(self, goal: np.ndarray, pose: np.ndarray, posture: np.ndarray) -> None:
        is_beyond, how_near = self._misses(goal, pose, _REACHED), self._how_near(posture, pose)
        is_held_back = np.abs(goal - posture).max() > self._tolerance
        if is_held_back:
            self.is_moving = False
            self.warn(f"something keeps the arm from the pose. It rests {how_near}{self._cure}")
        else:
            where = "the nearest pose that it can reach" if is_beyond else "the pose"
            self._end(f"came to rest at {where}, {how_near}")
        self.status = "out of reach" if is_beyond or is_held_back else self.status
        self._deserves_retry = is_held_back or (is_beyond and not self._has_searched_widely)
