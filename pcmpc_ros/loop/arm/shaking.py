"""Notices a joint that swings quickly to and fro, unasked, and not less each time.

Whatever the cause, be it a delay or links that are lighter than stated, lower gains end it.
"""

from __future__ import annotations

import numpy as np

# In radians and seconds.
_LEAST_SWING = 0.05  # of the velocity, from one extreme to the next
_LONGEST_SWING = 0.22  # a slower one comes from too little gain, not too much
_SUSTAINED = 0.85  # of the swing before
_IN_A_ROW, _LARGE_SWING = 4, 0.3  # a large one counts twice


class Shaking:
    def __init__(self, radians: np.ndarray) -> None:
        self._radians, self._least = radians, _LEAST_SWING * radians
        self.reset()

    def reset(self) -> None:
        count = len(self._least)
        self._origin = self._extreme = np.full(count, np.nan)  # of the present swing
        self._seconds, self._asked, self._count = np.zeros((3, count))
        self._before = np.full(count, np.inf)

    def watch(
        self, velocities: np.ndarray, asked: np.ndarray, seconds: float, noise: np.ndarray
    ) -> np.ndarray:
        """Which joints shake. `asked` is the change of speed that the reference has asked for."""
        if np.isnan(self._origin[0]):
            self._origin = self._extreme = velocities
        least, swing = self._least + 2 * noise, self._extreme - self._origin
        self._seconds, self._asked = self._seconds + seconds, self._asked + asked
        onwards = (velocities - self._extreme) * np.where(swing, np.sign(swing), 1.0)
        self._extreme = np.where(onwards > 0, velocities, self._extreme)
        size = np.abs(self._extreme - self._origin)
        is_quick = (self._seconds < _LONGEST_SWING) & (size > least + self._asked)
        worth = 1 + (size > _LARGE_SWING * self._radians)
        count = (self._count + worth) * (is_quick & (size > _SUSTAINED * self._before))
        if (shakes := count >= _IN_A_ROW).any():
            self.reset()
            return shakes
        if (turns := onwards < -least / 2).any():
            self._count = np.where(turns, count, self._count)
            self._before = np.where(turns, np.where(size > least, size, np.inf), self._before)
            self._origin = np.where(turns, self._extreme, self._origin)
            self._extreme = np.where(turns, velocities, self._extreme)
            self._seconds, self._asked = self._seconds * ~turns, self._asked * ~turns
        return shakes
