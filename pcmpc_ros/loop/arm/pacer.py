"""Lets a joint that has fallen behind catch up gently.

The controller would close a lag of 0.2 rad at over 1 rad/s. So once a joint gains on its goal, the
goal that the plan gets comes to meet it, and then goes back at a set speed.
"""

from __future__ import annotations

import numpy as np

# In radians and seconds.
_CATCHING_UP = 0.25  # the set speed
_FIRST, _FULL = 0.1, 0.35  # speeds of gaining at which the goal starts to yield, and has yielded
_LAG_LEFT = 0.02  # which the plan closes by itself


class Pacer:
    def __init__(self, radians: np.ndarray, period: float) -> None:
        self._radians, self._period = radians, period
        self.reset()

    def reset(self) -> None:
        self._offsets = np.zeros(len(self._radians))
        self._given: np.ndarray | None = None

    def paced(self, goals: np.ndarray, speeds: np.ndarray, state: np.ndarray) -> np.ndarray | None:
        """`goals` are in the table, over the horizon, and may be the ones that this gave last.

        None if they are to stay as they are.
        """
        radians, count, last = self._radians, len(goals), self._offsets
        if self._given is not None:
            goals = goals + (last * (goals == self._given).all(axis=1))[:, None]
        lags = goals[:, 0] - state[:count]
        side, gaining = np.sign(lags), (state[count:] - speeds) / radians
        if self._given is None and (side * gaining).max() <= _FIRST:
            return None
        share = np.clip((side * gaining - _FIRST) / (_FULL - _FIRST), 0, 1)
        yielded = share * np.maximum(np.abs(lags) - _LAG_LEFT * radians, 0)
        left = np.maximum(np.abs(last) - _CATCHING_UP * radians * self._period, 0)
        self._offsets = np.where(yielded > left, side * yielded, np.sign(last) * left)
        paced = goals - self._offsets[:, None]
        self._given = paced if self._offsets.any() else None
        return paced if last.any() or self._offsets.any() else None
