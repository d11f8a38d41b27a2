"""A goal of FollowJointTrajectory, judged by where the machine is measured to be."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.errands.errand import Errand, Outcome
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.adapters import NANOSECONDS, nanoseconds
from pcmpc_ros.problem.joints import is_arm, nearest_turn, radians_of
from pcmpc_ros.references.trajectory import Trajectory

_STOPPED = 0.02  # rad/s
_KINDS = ("position", "velocity")


class TrajectoryErrand(Errand):
    REPLACED = REFUSED = "INVALID_GOAL"
    ABANDONED = "PATH_TOLERANCE_VIOLATED"

    def __init__(self, pilot: Pilot, goal: Any, now: int, earlier: Errand | None) -> None:
        super().__init__(pilot, goal, now, earlier)
        assert isinstance(pilot.reference, Trajectory)
        self._reference, trajectory, problem = pilot.reference, goal.trajectory, pilot.problem
        names, measured = list(trajectory.joint_names), pilot.reference.measured_joints
        self._joints = [name for name in names if name in measured]
        if not trajectory.points:
            raise PcmpcError("the trajectory has no points")
        if not self._joints:
            raise PcmpcError(f"it has the joints {names}, but none of {list(measured)}")
        if len(set(names)) < len(names):
            raise PcmpcError(f"it names a joint twice: {names}")
        self._states = [measured[joint] for joint in self._joints]
        self._wraps = np.isin(self._states, problem.definition.angles)
        sizes = radians_of(problem)[self._states] if is_arm(problem) else np.ones(len(self._joints))
        at_rest = np.outer([pilot.settings.goal_tolerance, _STOPPED], sizes)
        self._on_the_way = self._tolerances(goal.path_tolerance, names, np.inf + at_rest)
        self._at_the_end = self._tolerances(goal.goal_tolerance, names, at_rest)
        allowed = nanoseconds(goal.goal_time_tolerance) / NANOSECONDS
        self._lateness = np.inf if allowed == -1 else allowed or pilot.settings.goal_time
        if self._lateness < 0:
            raise PcmpcError("goal_time_tolerance must be positive, 0 or -1")
        self._receipt = pilot.follow(trajectory, now)
        last = trajectory.points[-1].positions
        self._end = np.array([last[names.index(joint)] for joint in self._joints])
        self._ended = 0
        self._feedback: dict[str, Any] = {}

    def feedback(self) -> dict[str, Any]:
        return self._feedback

    def _tolerances(self, given: Iterable[Any], names: list[str], usual: np.ndarray) -> np.ndarray:
        """A row for positions and one for speeds. 0 asks for the usual one, and -1 for none."""
        tolerances = usual.copy()
        for each in given:
            if each.name not in names:
                raise PcmpcError(f"a tolerance is for {each.name!r}, which the trajectory lacks")
            for row, kind in enumerate(_KINDS):
                if not ((value := getattr(each, kind)) >= 0 or value == -1):
                    raise PcmpcError(f"{each.name}'s {kind} tolerance must be positive, 0 or -1")
                if value and each.name in self._joints:
                    tolerances[row, self._joints.index(each.name)] = np.inf if value < 0 else value
        return tolerances

    def _judge(self, tick: Tick) -> Outcome | None:
        is_under_way = self._reference.is_moving
        desired = self._reference.desired(tick.time, self._joints)
        positions = tick.measured[self._states]
        positions = positions + self._wraps * nearest_turn(positions, desired[0])
        speeds = self._rates(tick.time, np.array([positions, desired[0]]))
        if not is_under_way:  # as it was asked for, and not as the limits left it
            desired = np.array(
                [self._end + self._wraps * nearest_turn(self._end, positions), 0 * positions]
            )
        actual = np.array([positions, np.nan_to_num(speeds[0])])
        errors = np.array([desired[0] - positions, speeds[1] * is_under_way - speeds[0]])
        self._feedback = {"time": tick.time, "joint_names": self._joints, "desired": desired}
        self._feedback |= {"actual": actual, "error": np.nan_to_num(errors)}
        if is_under_way:
            if self._pilot.supervisor.sends_plan and (np.abs(errors) > self._on_the_way).any():
                return Outcome("PATH_TOLERANCE_VIOLATED", self._worst(errors, self._on_the_way))
            return None
        self._ended = self._ended or tick.time
        if (np.abs(errors) <= self._at_the_end).all():
            return Outcome("", "it is measured to be at the goal")
        if tick.time - self._ended <= self._lateness * NANOSECONDS:
            return None
        late = f"{self._lateness:g} s after the end, {self._worst(errors, self._at_the_end)}"
        return Outcome("GOAL_TOLERANCE_VIOLATED", late)

    def _worst(self, errors: np.ndarray, most: np.ndarray) -> str:
        row, joint = np.unravel_index(np.nan_to_num(np.abs(errors) / most).argmax(), most.shape)
        return (
            f"the {_KINDS[row]} of {self._joints[joint]} is {abs(errors[row, joint]):.3g} off, "
            f"and its tolerance is {most[row, joint]:.3g}"
        )
