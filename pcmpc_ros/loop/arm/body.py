"""What the arm's model says at one point: its weight, its inertia, and what it cannot explain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.graph.node import ZERO
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import bandwidth_at, joints_of
from pcmpc_ros.problem.loads import foreseen_friction

_DAMPING_RATIO = 0.9  # of the hold. Near the tracking problem's, so that it bears the same delay
_SOFTEST = 0.2  # of the bandwidth


class Rows(NamedTuple):
    """Where each joint's parameters are in the table."""

    goal: np.ndarray
    velocity_goal: np.ndarray
    load: np.ndarray
    rotor_inertia: np.ndarray
    damping: np.ndarray
    position_weight: np.ndarray
    effort_weight: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Rows:
        rows, joints = problem.definition.table.rows, joints_of(problem)
        kinds = ("effort.load" if kind == "load" else kind for kind in cls._fields)
        return cls(*(np.array([rows[f"{joint}.{kind}"] for joint in joints]) for kind in kinds))


class Response(NamedTuple):
    """Over one interval, for each joint."""

    velocity: np.ndarray
    acceleration: np.ndarray
    unexplained: np.ndarray  # the effort that must have acted beside the command
    inertial: np.ndarray  # the effort that the accelerations take
    inertia: np.ndarray  # as felt at the joint while the others are free
    stiffness: np.ndarray  # of the controller, likewise
    bandwidth: float


class Body:
    """`values` are the parameters' at the first stage."""

    def __init__(self, problem: Problem, backend: str) -> None:
        form, self._count = problem.definition.symbolic, len(problem.inputs)
        weights = [form.nominal_input.get(index, ZERO) for index in range(self._count)]
        self._weight = python_function([form.states, form.parameters], weights)
        self._friction = python_function([form.parameters], foreseen_friction(problem))
        self._motion, self._sample_time = Motion(problem, backend), problem.sample_time
        self.rows, self._fastest = Rows.of(problem), bandwidth_at(problem.sample_time)

    def bandwidth(self, values: np.ndarray) -> float:
        """In rad/s. Weights that make the plan softer, to bear a delay, soften all else too.

        A double integrator's optimal bandwidth goes with the fourth root of its weights' ratio.
        """
        ratios = values[self.rows.position_weight] / values[self.rows.effort_weight]
        return self._fastest * min(max(float(ratios.max()) ** 0.25, _SOFTEST), 1.0)

    def weight(self, state: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The efforts that hold it still, with no load."""
        return np.array(self._weight(state, self._unloaded(values)), dtype=float)

    def friction(self, values: np.ndarray) -> np.ndarray:
        """The efforts that the plan adds for the stated friction."""
        return np.array(self._friction(values), dtype=float)

    def response(
        self,
        state: np.ndarray,
        command: np.ndarray,
        seconds: float,
        velocities: np.ndarray,
        values: np.ndarray,
    ) -> Response:
        """For an arm that had these velocities after so long under the command."""
        count, periods = self._count, seconds / self._sample_time
        expected = self._motion.advance(state, command, self._unloaded(values), periods)
        mobility = self._mobility()
        inertia, bandwidth = 1 / mobility.diagonal(), self.bandwidth(values)
        changes = (velocities - np.array([expected[count:], state[count:]])) / seconds
        unexplained, inertial = np.linalg.solve(mobility, changes.T).T
        return Response(
            (velocities + state[count:]) / 2,
            changes[1],
            unexplained,
            inertial,
            inertia,
            bandwidth * (bandwidth * inertia + values[self.rows.damping]),
            bandwidth,
        )

    def hold(self, state: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A spring and a damper towards the goals. It needs no solver, which may be what failed."""
        rows, (positions, velocities) = self.rows, np.split(state, 2)
        still = self.weight(state, values) - values[rows.load]
        self._motion.advance(np.append(positions, 0 * velocities), still, values)
        bandwidth = self.bandwidth(values)
        pull = bandwidth * (values[rows.goal] - positions)
        wanted = bandwidth * (pull - 2 * _DAMPING_RATIO * velocities)
        return still + np.linalg.solve(self._mobility(), wanted) + values[rows.damping] * pull

    def _mobility(self) -> np.ndarray:
        """Acceleration by effort, over the last step: the inverse of the inertia."""
        motion, count = self._motion, self._count
        motion.differentiate()
        return motion.jacobian[count:, 2 * count :] / (motion.p[-1] * self._sample_time)

    def _unloaded(self, values: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[self.rows.load] = 0.0
        return values
