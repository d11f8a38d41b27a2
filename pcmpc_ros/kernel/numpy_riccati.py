"""The Riccati recursion in NumPy."""

from __future__ import annotations

import numpy as np

_SMALLEST_PIVOT = 1e-12


class Riccati:
    def __init__(self, state_count: int) -> None:
        self._nx = state_count

    def factorize(self, hessian: np.ndarray, jacobian: np.ndarray) -> bool:
        """Eliminates each stage's inputs, last first. Returns whether all pivots are positive."""
        nx, horizon = self._nx, len(jacobian)
        self._jacobian, self._factor = jacobian, hessian.copy()
        self._pivots = np.ones((horizon, hessian.shape[1]))
        for k in reversed(range(horizon)):
            factor = self._factor[k]
            factor += jacobian[k].T @ self._factor[k + 1, :nx, :nx] @ jacobian[k]
            factor[:] = (factor + factor.T) / 2
            for j in reversed(range(nx, len(factor))):
                pivot = factor[j, j] if not abs(factor[j, j]) < _SMALLEST_PIVOT else _SMALLEST_PIVOT
                self._pivots[k, j] = pivot
                factor[j, :j] /= pivot
                factor[:j, :j] -= factor[:j, j, None] * factor[j, :j]
        return bool(((self._pivots > 0) & (self._pivots < np.inf)).all())

    def solve(self, gradient: np.ndarray, defect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Newton direction in the stage variables, and in the costates."""
        nx, jacobian, factor = self._nx, self._jacobian, self._factor
        inputs = range(nx, len(gradient))
        self._slope = slope = gradient.T.copy()
        for k in reversed(range(len(jacobian))):
            ahead = slope[k + 1, :nx] + factor[k + 1, :nx, :nx] @ defect[:, k + 1]
            slope[k] += ahead @ jacobian[k]
            for j in reversed(inputs):
                slope[k, :j] -= factor[k, j, :j] * slope[k, j]
                slope[k, j] /= self._pivots[k, j]
        w = np.zeros_like(slope)
        w[0, :nx] = defect[:, 0]
        for k in range(len(jacobian)):
            w[k, nx:] = self.input_change(k, w[k, :nx], 1.0)
            w[k + 1, :nx] = jacobian[k] @ w[k] + defect[:, k + 1]
        costate = slope[:, :nx] + np.einsum("kij,kj->ki", factor[:, :nx, :nx], w[:, :nx])
        return w.T, costate.T

    def input_change(self, k: int, state_change: np.ndarray, length: float) -> np.ndarray:
        """The feedback law of the last solve, with its constant term scaled by `length`."""
        change = np.concatenate([state_change, -length * self._slope[k, self._nx :]])
        for j in range(self._nx, len(change)):
            change[j] -= self._factor[k, j, :j] @ change[:j]
        return change[self._nx :]
