"""Keeps a servo's goals within its limits. A position that is past one may only come back."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.arm.limits import Limits
from pcmpc_ros.problem.parameters import ParameterTable

_ROUNDING = 1e-9


class ServoLimits(Limits):
    def slowing(self, speeds: np.ndarray, table: ParameterTable) -> dict[str, np.ndarray]:
        """The parameters that must change, for a speed that is past its limit to be braked."""
        count, outwards = len(speeds), np.array([-1.0, 1.0])[:, None, None]
        stated, stages = outwards * self.stated[:, count:], np.arange(self.stated.shape[2])
        braked = table.limits[1, 2 * count :, :1] * self._sample_time * stages
        needed = outwards * speeds[:, None] - braked
        limits = outwards * np.where(needed > stated + _ROUNDING, needed, stated)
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
