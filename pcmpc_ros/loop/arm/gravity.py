"""Notices a driver that cancels gravity when it was said not to, or the other way round.

The arm's whole weight is then an effort that the model lacks, and it moves the arm from the first
instant. Friction never moves it, a hand's force builds up or knocks, and a payload weighs on the
joints in other proportions.
"""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.arm.body import Body, Response
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import GRAVITY_SHARE, PAYLOAD, radians_of

# In radians and seconds.
_MEMORY, _LEAST_TIME, _CLEARED_AFTER = 0.06, 0.025, 0.3
_TELLING = 0.15  # of the arm's usual weight. Less could be any slip in the URDF
_MOST_OF_IT = 0.7  # the share of the weight that must be on joints that move
_SAGGING = 0.01  # the error that the weight would cause at some joint
_MISFIT, _ABSENT, _KNOCK = 0.45, 0.25, 2.0  # shares of the weight
_POSES, _SPREAD = 20, 1.5  # over which the usual weight is taken, and how far from zero they lie


class GravityCheck:
    """It watches until the arm has moved for a while as the setting says."""

    def __init__(self, problem: Problem, body: Body, values: np.ndarray) -> None:
        self._body, self._radians = body, radians_of(problem)
        self.row, self._payload = (
            problem.definition.table.rows[n] for n in (GRAVITY_SHARE, PAYLOAD)
        )
        poses = np.random.default_rng(0).uniform(-_SPREAD, _SPREAD, (_POSES, len(self._radians)))
        weights = [self._weights(pose * self._radians, values)[0] for pose in poses]
        self._usual = float(np.sqrt(np.mean(np.square(weights).sum(axis=1))))
        self.restart()

    def restart(self) -> None:
        self._cleared = 0.0
        self._forget()

    def _forget(self) -> None:
        self._time, self._is_otherwise = 0.0, False  # of the present motion
        self._effort, self._travel = np.zeros((2, len(self._radians)))

    def is_wrong(
        self,
        response: Response,
        seconds: float,
        positions: np.ndarray,
        moved: np.ndarray,
        values: np.ndarray,
    ) -> bool:
        if self._cleared > _CLEARED_AFTER:
            return False
        if not moved.any():  # a brake may be bearing any effort
            self._forget()
            return False
        share = min(seconds / min(self._time + seconds, _MEMORY), 1.0)
        self._time += seconds
        self._effort += share * (response.unexplained * self._radians - self._effort)
        self._travel += moved / self._radians
        is_free = self._travel != 0
        weights = self._weights(positions, values)
        links, of_a_kilogram = weights * is_free
        expected = links if values[self.row] < 0.5 else -links
        size, effort = float(np.linalg.norm(links)), self._effort * is_free
        sags = np.abs(links) / (response.stiffness * self._radians**2) > _SAGGING
        least = max(_TELLING * self._usual, _MOST_OF_IT * float(np.linalg.norm(weights[0])))
        if size <= least or not sags.any():
            return False
        shown = float(effort @ expected) / size**2
        self._is_otherwise |= shown > _KNOCK
        lasts = response.unexplained * self._radians @ expected > _ABSENT * size**2
        if self._time < _LEAST_TIME:
            return False
        if abs(shown) < _ABSENT:
            self._cleared, self._is_otherwise = self._cleared + seconds, True
        kilograms = -(effort @ of_a_kilogram) / (of_a_kilogram @ of_a_kilogram + 1e-12)
        as_payload = np.linalg.norm(effort + max(kilograms, -values[self._payload]) * of_a_kilogram)
        misfit = np.linalg.norm(effort - expected)
        fits = misfit < _MISFIT * size and as_payload > misfit / 2
        return bool(fits and lasts and not self._is_otherwise and expected @ self._travel > 0)

    def _weights(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The efforts that bear the links, and a payload of one kilogram."""
        state, trial, found = np.append(positions, 0 * positions), values.copy(), []
        for trial[self.row], trial[self._payload] in ((0.0, 0.0), (1.0, 1.0)):
            found.append(self._body.weight(state, trial))
        return np.array(found) * self._radians
