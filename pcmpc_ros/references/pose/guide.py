"""The posture that the joints are drawn to. It moves within the limits, and waits for the arm."""

from __future__ import annotations

import importlib

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_servo
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.pose.aim import IS_POSITION, SIZES, Aim, damped
from pcmpc_ros.references.pose.search import is_way_clear
from pcmpc_ros.settings.controller import ControllerSettings

# In radians and seconds.
_TOP_SPEED, _RUN_UP = 2.0, 0.4  # where the limits allow more, or say nothing
_OF_THE_LIMITS, _OF_THE_BRAKES = 0.8, 0.7  # the rest is for the controller to catch up with
_SETTLING = 0.08  # in which the last of an error falls to a third
_LEASH, _OF_THE_GUARD = 0.15, 0.6  # how far it may lead, and at most this of max_following_error
_YIELDING = 0.1  # in which it takes on the speed of an arm that holds it back
_DAMPING, _SLIGHT_DAMPING = 1e-2, 1e-4  # the first keeps it calm at a singularity
_RETURNING = 3.0  # the rate at which spare joints go back to where they were
_FORESIGHT = 0.6  # in which no gap may close. The solver's own rule is about as careful
_OBSTACLE_WEIGHT = 30.0  # of a gap over the pose, so that the pose gives way first
_MILESTONES, _SLOWEST_PASSING = 48, 0.1  # at which a course is checked, and a speed
_CREEPING = 0.3  # its top speed inside an obstacle, which may be a wrong number or a person


class Guide:
    def __init__(self, problem: Problem, settings: ControllerSettings, aim: Aim) -> None:
        self._aim, self._period, self._is_servo = aim, settings.period, is_servo(problem)
        self._ahead = np.arange(problem.horizon + 1) * problem.sample_time
        if aim.obstacles:  # it is slow to import, so not in a tick, and not for every model
            importlib.import_module("scipy.optimize")
        guard = np.array(settings.max_following_error)
        guard = guard if len(guard) == 1 else guard / aim.radians
        self._leash = np.minimum(_LEASH, np.where(guard > 0, _OF_THE_GUARD * guard, np.inf))
        self.posture, self.speeds, self._top, self._push = np.zeros((4, len(aim.radians)))
        self._course: tuple[np.ndarray, np.ndarray] | None = None  # ways to go, and top speeds

    def start(self, posture: np.ndarray, speeds: np.ndarray) -> None:
        self.posture, self.speeds = posture, speeds

    def take(self, table: ParameterTable) -> None:
        _, speeds, inputs = np.split(np.abs(table.limits[:2, :, 0]).min(axis=0), 3)
        self._top = np.clip(_OF_THE_LIMITS * speeds / self._aim.radians, 1e-9, _TOP_SPEED)
        most = _OF_THE_LIMITS * inputs / self._aim.radians if self._is_servo else np.inf
        self._push = np.minimum(np.maximum(self._top / _RUN_UP, np.abs(self.speeds)), most)
        if self._aim.is_inside(self.posture):
            self._top = np.minimum(self._top, _CREEPING)

    def towards(self, goal: np.ndarray) -> np.ndarray:
        """The speeds along a straight line to this posture, from which it can stop there."""
        away = goal - self.posture
        to_go, braking = (np.abs(away) / [self._top, 2 * _OF_THE_BRAKES * self._push]).max(axis=1)
        return away / max(to_go, np.sqrt(braking), _SETTLING, self._period)

    def set_course(self, goal: np.ndarray) -> None:
        """Finds how fast it may pass the obstacles, so that the solver need not push it aside."""
        self._course = None
        line = goal - self.posture
        length = float(np.abs(line).max())
        if not (self._aim.obstacles and length and is_way_clear(self._aim, self.posture, goal)):
            return
        to_go = np.linspace(0, length, _MILESTONES)
        gaps = self._aim.gaps(self._aim.frames(goal - to_go[:, None] * line / length))
        closing = np.maximum(np.gradient(gaps, to_go, axis=0), 1e-9)
        speeds = np.maximum(
            (gaps / (_FORESIGHT * closing)).min(axis=1, initial=_TOP_SPEED), _SLOWEST_PASSING
        )
        braking = 2 * _OF_THE_BRAKES * length / (np.abs(line) / self._push).max()
        self._course = (
            to_go,
            np.sqrt(np.minimum.accumulate(speeds**2 - braking * to_go) + braking * to_go),
        )

    def on_course(self, goal: np.ndarray) -> np.ndarray:
        """As towards(), and slower near obstacles."""
        speeds = self.towards(goal)
        if self._course is None:
            return speeds
        most = np.interp(np.abs(goal - self.posture).max(), *self._course)
        return speeds / max(1.0, np.abs(speeds).max() / most)

    def following(self, pose: np.ndarray, rate: np.ndarray, home: np.ndarray) -> np.ndarray:
        """The speeds for a pose that moves. Spare joints are drawn to the posture `home`."""
        errors, slopes, gaps, of_gaps = (e[0] for e in self._aim.slopes(self.posture[None], pose))
        (lowest, highest), is_free = self._aim.bounds, self._aim.moves_tool.copy()
        for _ in range(3):  # each time, it heeds the limits that it would have met
            speeds = self._speeds_for(errors, rate.ravel() * SIZES, slopes * is_free, home, is_free)
            lacking = -(gaps / _FORESIGHT + of_gaps @ speeds)
            if (lacking > 0).any():
                speeds += _least_swerve(slopes * is_free, of_gaps * is_free, lacking)
            soon = self.posture + speeds * self._period
            is_stopped = ((soon < lowest) & (speeds < 0)) | ((soon > highest) & (speeds > 0))
            if not is_stopped.any():
                break
            is_free &= ~is_stopped
        return speeds / max(1.0, (np.abs(speeds) / self._top).max())

    def _speeds_for(
        self,
        errors: np.ndarray,
        rate: np.ndarray,
        slopes: np.ndarray,
        home: np.ndarray,
        is_free: np.ndarray,
    ) -> np.ndarray:
        def step(wanted: np.ndarray) -> np.ndarray:
            # Far from a pose, the slopes say less. Else a stretched arm would beat about.
            first = IS_POSITION if self._aim.is_position_first else slice(None)
            found = damped(slopes, wanted, _DAMPING + errors @ errors)
            for _ in range(2 * self._aim.is_position_first):
                left = (wanted - slopes @ found)[first]
                found += damped(slopes[first], left, _DAMPING + errors[first] @ errors[first])
            return found

        back = _RETURNING * _SETTLING * (home - self.posture) * is_free
        back -= damped(slopes, slopes @ back, _SLIGHT_DAMPING)
        return self.towards(self.posture + step(errors) + back) + step(rate)

    def move(
        self, wanted: np.ndarray, goal: np.ndarray | None, arm: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gives its postures and speeds over the horizon, and goes on by a period.

        `arm` is the arm's posture and its speeds. The preview does not pass `goal`.
        """
        lead = self.posture - arm[0]
        if (excess := (np.abs(lead) / self._leash).max()) > 1:
            self.posture = arm[0] + lead / excess
            self.speeds = self.speeds + (arm[1] - self.speeds) * min(self._period / _YIELDING, 1)
        change = wanted - self.speeds
        needed = max((np.abs(change) / self._push).max(), self._period)
        times = np.append(self._period, self._ahead)[:, None]
        changing = np.minimum(times, needed)
        speeds = self.speeds + change * changing / needed
        postures = self.posture + speeds * times - change * changing**2 / (2 * needed)
        lowest = np.minimum(self._aim.bounds[0], self.posture)
        highest = np.maximum(self._aim.bounds[1], self.posture)
        inside = np.clip(postures, lowest, highest)
        if goal is not None:  # only the preview, since the guide may be too fast to stop there
            side = np.sign(goal - self.posture)
            can_stop = self.speeds**2 <= 2 * self._push * np.abs(goal - self.posture)
            inside[1:] = np.where(can_stop & (side * (inside[1:] - goal) > 0), goal, inside[1:])
        speeds *= inside == postures
        self.posture, self.speeds = inside[0], speeds[0]
        return inside[1:], speeds[1:]


def _least_swerve(of_tool: np.ndarray, of_gaps: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """The speeds that open each gap by what it lacks, and move the tool least. By their dual."""
    from scipy.optimize import nnls

    effort = of_tool.T @ of_tool + _DAMPING * np.eye(of_tool.shape[1])
    pushes = np.linalg.solve(effort, of_gaps.T)
    root = np.linalg.cholesky(of_gaps @ pushes + np.eye(len(lacking)) / _OBSTACLE_WEIGHT**2)
    try:
        return pushes @ nnls(root.T, np.linalg.solve(root, lacking))[0]
    except RuntimeError:  # it went round in circles. The solver still keeps the gaps
        return np.zeros(len(effort))
