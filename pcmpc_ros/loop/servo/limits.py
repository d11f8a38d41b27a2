"""Keeps a servo's goals within its limits. A position that is past one may only come back."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pcmpc_ros.loop.arm.limits import Limits
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable

_ROUNDING = 1e-9


class ServoLimits(Limits):
    """A speed's upper limit holds both ways, unless its lower one is nearer zero."""

    def __init__(self, problem: Problem, table: ParameterTable) -> None:
        super().__init__(problem, table)
        # As the user gave them. The table's own are overwritten while a joint is slowed.
        of_speeds = self._names[0][len(problem.inputs) :]
        self._slowest = {name: table.values[table.rows[name]] for name in of_speeds}

    def tuned(self, names: Collection[str], table: ParameterTable) -> None:
        super().tuned(names, table)
        self._slowest |= {n: table.values[table.rows[n]] for n in names if n in self._slowest}
        lower, upper = self.stated[:, len(self._slowest) :]
        lower[:] = np.maximum(list(self._slowest.values()), -upper)

    def slowing(self, speeds: np.ndarray, table: ParameterTable) -> dict[str, np.ndarray]:
        """The parameters that must change, for a speed that is past its limit to be braked."""
        count, outwards = len(speeds), np.array([-1.0, 1.0])[:, None, None]
        stated, stages = outwards * self.stated[:, count:], np.arange(self.stated.shape[2])
        braked = table.limits[1, 2 * count :, :1] * self._sample_time * stages
        needed = outwards * speeds[:, None] - braked
        sizes = np.where(needed > stated + _ROUNDING, needed, stated)
        limits = np.array([-sizes[0], sizes.max(axis=0)])  # or the upper would undo the lower
        differing = np.argwhere((limits != table.limits[:2, count : 2 * count]).any(axis=2))
        return {self._names[side][count + index]: limits[side, index] for side, index in differing}

    def around(self, places: np.ndarray, table: ParameterTable) -> dict[str, np.ndarray]:
        """The parameters that must change, for the limits to take in each row of positions."""
        count, outwards = places.shape[1], np.array([-1.0, 1.0])[:, None, None]
        stated = outwards * self.stated[:, :count]  # so that each is an upper limit
        needed = np.fmax.reduce(outwards * places, axis=1)[..., None]
        furthest = np.where(needed > stated + _ROUNDING, needed, stated)
        changes, limits = self._clipped(furthest, table), outwards * furthest
        for side, index in np.argwhere((limits != table.limits[:2, :count]).any(axis=2)):
            changes[self._names[side][index]] = limits[side, index]
        return changes
