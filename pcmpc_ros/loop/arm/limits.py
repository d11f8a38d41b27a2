"""Keeps an arm's goals within its limits, and its limits within its reach.

To the solver, a limit that is broken already is worth any effort. So the limit makes way, and the
arm comes back gently or stays.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import goal_rows, radians_of
from pcmpc_ros.problem.parameters import ParameterTable

# In radians and seconds.
_BRAKING = 20.0  # what a limit may ask for
_SLOWING = 60.0  # and so many times the excess of a speed, which a load may keep up
_ROOM = 0.01  # beyond where braking ends, so that a limit that has made way does not press


class Limits:
    def __init__(self, problem: Problem, table: ParameterTable) -> None:
        self._names = [[f"{n}.{end}" for n in problem.state_names] for end in ("min", "max")]
        self._rows, self._sample_time = goal_rows(problem), problem.sample_time
        self._radians, self._parameters = radians_of(problem), list(table.rows)
        #: As the user gave them: side, state, stage.
        self.stated = table.limits[:2, : len(problem.states)].copy()
        self.restart()

    def restart(self) -> None:
        """The arm may be held wherever it is next found."""
        self._furthest = np.outer([-np.inf, np.inf], self._radians)
        self._tightest = self.stated[0].max(axis=1), self.stated[1].min(axis=1)
        self._is_as_stated = False  # whether the last state left every limit and goal alone

    def tuned(self, names: Collection[str], table: ParameterTable) -> None:
        for side, own in enumerate(self._names):
            for name in set(names) & set(own):
                self.stated[side, own.index(name)] = table.values[table.rows[name]]
                self.restart()

    def fitted(self, state: np.ndarray, table: ParameterTable) -> dict[str, np.ndarray]:
        """The parameters that must change for this state."""
        if self._is_as_stated and self._is_well_within(state, table):
            return {}
        count, outwards = len(self._radians), np.array([[-1.0], [1.0]])
        stated = outwards[:, None] * self.stated  # so that each is an upper limit
        positions, speeds = outwards * state[:count], outwards * state[count:]
        self._furthest = outwards * np.minimum(outwards * self._furthest, positions)
        changes = self._clipped(
            np.maximum(stated[:, :count], (outwards * self._furthest)[..., None]), table
        )

        braking, forwards = _BRAKING * self._radians, np.maximum(speeds, 0)
        reached = positions + forwards * self._sample_time + forwards**2 / (2 * braking)
        reached += _ROOM * self._radians * (reached > stated[:, :count, 0])
        excess = np.maximum(speeds - stated[:, count:, 0], 0)
        slowed = speeds - (braking + _SLOWING * excess) * self._sample_time
        needed = np.hstack([reached, slowed])
        limits = outwards[:, None] * np.maximum(stated, needed[..., None])
        for side, index in np.argwhere((limits != table.limits[:2, : 2 * count]).any(axis=2)):
            changes[self._names[side][index]] = limits[side, index]
        self._is_as_stated = (
            not changes
            and self._is_well_within(state, table)
            and bool((limits == self.stated).all())
        )
        return changes

    def _is_well_within(self, state: np.ndarray, table: ParameterTable) -> bool:
        """Whether it could brake to either side inside its limits, and its goals are inside too."""
        (positions, velocities), goals = state.reshape(2, -1), table.values[self._rows[0]]
        speeds, (lowest, highest) = np.abs(velocities), self._tightest
        room = speeds * (self._sample_time + speeds / (2 * _BRAKING * self._radians))
        low = np.concatenate([np.minimum(positions - room, goals.min(axis=1)), velocities])
        high = np.concatenate([np.maximum(positions + room, goals.max(axis=1)), velocities])
        return bool(((lowest <= low) & (high <= highest)).all())

    def _clipped(self, furthest: np.ndarray, table: ParameterTable) -> dict[str, np.ndarray]:
        (of_positions, of_speeds), changes = self._rows, {}
        goals = table.values[of_positions]
        inside = np.minimum(np.maximum(goals, -furthest[0]), furthest[1])
        for joint in np.flatnonzero((inside != goals).any(axis=1)):
            speeds = table.values[of_speeds[joint]] * (inside[joint] == goals[joint])
            changes[self._parameters[of_positions[joint]]] = inside[joint]
            changes[self._parameters[of_speeds[joint]]] = speeds
        return changes
