"""Finds by how many samples the commands act later than was stated.

A command that has not yet acted looks like a load, and to cancel that would make the loop shake at
a delay that it otherwise bears.
"""

from __future__ import annotations

import numpy as np

_MOST = 6  # samples
_SMOOTHING, _MEMORY = 30.0, 1.0  # in rad/s, and in seconds
_BETTER, _WORSE = 0.5, 1.5  # shares of the present misfit, at one joint and at every other


class Lateness:
    def __init__(self, count: int) -> None:
        self.samples = 0
        self._misfits = np.zeros((_MOST + 1, count))  # for each guess, and each joint
        self.interrupt()

    def interrupt(self) -> None:
        self._commands = self._smooth = np.zeros((0, 0))  # the newest first
        self._age = 0

    def corrected(self, unexplained: np.ndarray, command: np.ndarray, seconds: float) -> np.ndarray:
        """Both are for one sample, by the stated delay."""
        if not self._age:
            self._commands = np.tile(command, (_MOST + 1, 1))
            self._smooth = np.tile(unexplained, (_MOST + 1, 1))
        self._commands = np.concatenate([command[None], self._commands[:-1]])
        self._age = self._age + 1
        guesses = unexplained + command - self._commands
        # A true load changes slowly, so the right guess is the steadiest.
        change = -np.expm1(-_SMOOTHING * seconds) * (guesses - self._smooth)
        self._smooth = self._smooth + change
        self._misfits += min(seconds / _MEMORY, 1.0) * (change**2 - self._misfits)
        shares = self._misfits / (self._misfits[self.samples] + 1e-24)
        best = np.where(shares.max(axis=1) < _WORSE, shares.min(axis=1), np.inf)
        if self._age > _MOST and self._misfits[self.samples].all() and best.min() < _BETTER:
            self.samples = int(np.argmin(best))
        return guesses[self.samples]
