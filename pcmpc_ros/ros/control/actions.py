"""Serves FollowJointTrajectory or FollowPath. The errands decide, and this only speaks ROS."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.node import Node

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.errands.errand import Errand, Outcome
from pcmpc_ros.loop.errands.path import PathErrand
from pcmpc_ros.loop.errands.trajectory import TrajectoryErrand
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.ros.messages import set_stamp

#: By reference_type: the name, the package, the type and the errand.
_ACTIONS: dict[str, tuple[str, str, str, type[Errand]]] = {
    "joint_trajectory": (
        "~/follow_joint_trajectory", "control_msgs", "FollowJointTrajectory", TrajectoryErrand,
    ),
    "path": ("follow_path", "nav2_msgs", "FollowPath", PathErrand),
}  # fmt: skip


def serve_action(node: Node, pilot: Pilot, now: Callable[[], int]) -> Action | None:
    if not (pilot.settings.serve_action and pilot.settings.reference_type in _ACTIONS):
        return None
    name, package, kind, errand = _ACTIONS[pilot.settings.reference_type]
    try:
        action_type = getattr(importlib.import_module(f"{package}.action"), kind)
    except ImportError:
        node.get_logger().info(f"{package} is not installed, so the action {name} is not served")
        return None
    return Action(node, name, action_type, partial(errand, pilot), now)


class _Server(ActionServer):
    """It starts no task as a goal begins, since one that waits keeps the executor spinning."""

    def notify_execute(self, handle: Any, callback: Any) -> None:
        if callback:
            super().notify_execute(handle, callback)


class Action:
    """One goal at a time."""

    def __init__(
        self, node: Node, name: str, kind: Any, begin: Callable[..., Errand], now: Callable[[], int]
    ) -> None:
        self._log, self._kind, self._begin, self._now = node.get_logger(), kind, begin, now
        self._errand: Errand | None = None
        self._handle: Any = None
        self.unanswered = 0  # goals that have ended, whose results the executor has yet to send
        self._server = _Server(
            node,
            kind,
            name,
            self._result,
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
        )

    def check(self, now: int, tick: Tick | None = None) -> None:
        if self._errand and self._handle and (outcome := self._errand.check(now, tick)):
            self._end(outcome)

    def give_feedback(self) -> None:
        if not (self._errand and self._handle and (values := self._errand.feedback())):
            return
        feedback = self._kind.Feedback()
        for name, value in values.items():
            if name == "time":
                set_stamp(feedback.header.stamp, value)
            elif name in ("desired", "actual", "error"):
                point = getattr(feedback, name)
                point.positions, point.velocities = value.tolist()
            elif hasattr(feedback, name):  # after Kilted, a path's has other fields
                setattr(feedback, name, value)
        self._handle.publish_feedback(feedback)

    def _on_goal(self, goal: Any) -> GoalResponse:
        try:
            errand = self._begin(goal, self._now(), self._errand)
        except PcmpcError as error:
            self._log.warning(f"rejected a goal: {error}")
            return GoalResponse.REJECT
        if self._handle:
            self._end(Outcome(errand.REPLACED, "a new goal has pre-empted it"), is_news=False)
        self._errand = errand
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        self._handle = handle
        handle.execute()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if handle is not self._handle or self._errand is None:
            return CancelResponse.REJECT
        self._errand.cancel()
        self._end(Outcome("", "it was cancelled"))
        return CancelResponse.ACCEPT

    def _end(self, outcome: Outcome, is_news: bool = True) -> None:
        if is_news and outcome.code:
            self._log.warning(f"aborted the goal: {outcome.text}")
        elif is_news:
            self._log.info(f"the goal has ended: {outcome.text}")
        handle, self._handle, self._errand = self._handle, None, None
        self.unanswered += 1
        self._server.notify_execute(handle, partial(self._result, outcome))

    def _result(self, outcome: Outcome, handle: Any) -> Any:
        self.unanswered -= 1
        result = self._kind.Result()
        fields = {"error_code": getattr(result, outcome.code, 0)}  # Humble's FollowPath has none
        fields |= dict.fromkeys(("error_string", "error_msg"), outcome.text)
        for name in fields.keys() & result.get_fields_and_field_types():
            setattr(result, name, fields[name])
        if handle.is_cancel_requested:
            handle.canceled()
        elif outcome.code:
            handle.abort()
        else:
            handle.succeed()
        return result
