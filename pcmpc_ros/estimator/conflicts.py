"""Notices readings that the estimate cannot agree with, as when two sensors contradict each other.

The filter widens its gate for errors that last, and would then average them without a word.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from pcmpc_ros.estimator.core import Core

_DEVIATIONS = 6.0  # of a reading from the estimate, which noise does not reach
_IN_A_ROW = 20  # readings on one side. Noise that was understated would change sides


class Conflicts:
    def __init__(self, core: Core, names: Sequence[str]) -> None:
        self._core, self._names, self._streaks = core, names, np.zeros(len(names))
        self.complaint, self._has_warned = "", False

    def watch(self) -> None:
        """After each correction."""
        core = self._core
        if not self.complaint and max(core.level.tolist()) < _DEVIATIONS**2:
            return
        core.motion.measure()
        errors = core.reading - core.motion.output
        errors -= core.wraps * math.tau * np.round(errors / math.tau)
        misses = errors / np.sqrt(core.variance)
        sides = np.sign(misses) * (np.abs(misses) > _DEVIATIONS)
        longer = np.where(sides * self._streaks > 0, self._streaks, 0) + sides
        self._streaks = np.where(np.isnan(misses), self._streaks, longer)
        lasting = np.flatnonzero(np.abs(self._streaks) >= _IN_A_ROW).tolist()
        names = ", ".join(dict.fromkeys(self._names[index] for index in lasting))
        self.complaint = names and (
            f"the readings of {names} disagree with each other or with the model, by far more than "
            "their noise. Check the sensors' offsets and frames, and measurement_noise"
        )
        if self.complaint and not self._has_warned:
            self._has_warned = True
            warnings.warn(self.complaint, stacklevel=1)
