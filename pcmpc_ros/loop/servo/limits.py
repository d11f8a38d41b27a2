"""Keeps a servo's goals within its limits. A position that is past one may only come back."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.arm.limits import Limits
from pcmpc_ros.problem.parameters import ParameterTable

_ROUNDING = 1e-9


class ServoLimits(Limits):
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
