"""Finds each sensor's noise and resolution from its readings."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

_ALIKE = 0.15  # the share by which two steps of one sensor may differ, as by rounding
_COARSEST = 200.0  # times the least noise: a larger step counts only once it has come twice
_LASTING = 2  # repeats, as the filter too takes the third for true
_KEPT, _EVERY = 64, 16  # readings
_CHANGED = 1.6  # the factor from which a new figure replaces the old
MEDIAN_TO_DEVIATION = 1.4826
_THIRD_DIFFERENCE = math.sqrt(20)  # of white noise, over its deviation


class Steps:
    """A reading that repeats exactly, and then moves by the least that it ever does, is coarse."""

    def __init__(self, coarsest: float) -> None:
        self.size, self._coarsest = 0.0, coarsest
        self._changes = deque[float](maxlen=_EVERY)
        self._suspected = self._last_seen = 0.0  # this step, and the last one that lasted
        self._repeats, self._plateau = 0, math.nan

    def see(self, value: float, change: float) -> float:
        """Returns the size of a step that this may be, though it is too soon to say."""
        if change:
            self._changes.append(change)
            if change < (1 - _ALIKE) * self.size:
                self.size = 0.0
            is_least = (1 - _ALIKE) * change < min(self._changes)
            is_back = value == self._plateau  # as after a wild reading
            is_step = (
                is_least and not is_back and (self._repeats or _are_alike(change, self._suspected))
            )
            self._suspected, self._repeats = change * bool(is_step), 0
        else:
            self._repeats += 1
        is_modest = self._suspected < self._coarsest
        if self._repeats == _LASTING + (not is_modest):
            if self._suspected and (is_modest or _are_alike(self._suspected, self._last_seen)):
                self.size = self._suspected
            self._last_seen, self._suspected = self._suspected or self._last_seen, 0.0
            self._plateau = value
        return self._suspected * is_modest


def _are_alike(one: float, other: float) -> bool:
    return abs(one - other) < _ALIKE * one


class Noise:
    """Of one reading. `deviation` is never under the least, as the model has errors too."""

    def __init__(self, least: float, wraps: bool) -> None:
        self.deviation = self._least = least
        self._wraps, self._steps = wraps, Steps(_COARSEST * least)
        self._changes, self._errors = deque[float](maxlen=_KEPT), deque[float](maxlen=_KEPT)
        self._last, self._count, self._scatter = math.nan, 0, 0.0

    def see(self, value: float) -> float:
        """Before a finite reading is taken in. Returns the deviation to take it with."""
        change, self._last, doubt = self._unwrapped(value - self._last), value, 0.0
        if math.isfinite(change):
            self._changes.append(change)
            doubt = self._steps.see(value, abs(change))
        # Half a step, since the error of a slow reading lasts, and does not average out.
        found = max(self._least, self._scatter, self._steps.size / 2)
        if found == self._least or not 1 / _CHANGED < found / self.deviation < _CHANGED:
            self.deviation = found
        is_in_doubt = doubt > 2 * _CHANGED * self.deviation  # so it counts for next to nothing
        return 2 * doubt if is_in_doubt else self.deviation

    def missed(self, error: float) -> None:
        """By how much it was not what the filter had foreseen."""
        self._errors.append(abs(self._unwrapped(error)))
        self._count += 1
        if self._count % _EVERY == 0 and len(self._changes) > 2:
            # Motion adds to the first of these, and the model's errors to the second.
            with np.errstate(all="ignore"):
                rough = np.median(np.abs(np.diff(self._changes, 2))) / _THIRD_DIFFERENCE
            scatter = MEDIAN_TO_DEVIATION * min(float(rough), float(np.median(self._errors)))
            self._scatter = scatter if _CHANGED * self._least < scatter < math.inf else 0.0

    def _unwrapped(self, change: float) -> float:
        return math.remainder(change, math.tau) if self._wraps and math.isfinite(change) else change
