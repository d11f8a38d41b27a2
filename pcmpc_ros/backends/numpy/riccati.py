"""The Riccati recursion in NumPy."""

from __future__ import annotations

import numpy as np

_LENIENCE = 1e-10  # of an input's diagonal, added so that rounding leaves its pivot positive


class Riccati:
    def __init__(self, state_count: int, size: int, horizon: int) -> None:
        self._nx = state_count
        self.factor = np.zeros((horizon + 1, size, size))
        self.inverse_pivots = np.zeros((horizon, size - state_count))
        self.least_pivots = np.zeros(size - state_count)

    def factorize(
        self, hessian: np.ndarray, jacobian: np.ndarray, is_lenient: bool = False
    ) -> bool:
        """Eliminates each stage's inputs, last first. Returns whether all pivots are positive.

        Lenient, it bears with inputs that do the same as others, or nothing.
        """
        nx, self._jacobian = self._nx, jacobian
        self.factor[-1] = hessian[-1]
        for k in reversed(range(len(jacobian))):
            factor = self.factor[k]
            factor[:] = hessian[k] + jacobian[k].T @ self.factor[k + 1, :nx, :nx] @ jacobian[k]
            factor[:] = (factor + factor.T) / 2
            extra = _LENIENCE * is_lenient * np.abs(factor.diagonal())
            for j in reversed(range(nx, len(factor))):
                pivot, least = factor[j, j] + extra[j], self.least_pivots[j - nx]
                pivot = least if abs(pivot) < least else pivot
                if not 0 <= pivot < np.inf:
                    return False
                self.inverse_pivots[k, j - nx] = inverse = pivot and 1 / pivot
                factor[j, :j] *= inverse
                factor[:j, :j] -= factor[:j, j, None] * factor[j, :j]
        return True

    def solve(self, gradient: np.ndarray, defect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Newton direction in the stage variables, and in the costates."""
        nx, jacobian, factor = self._nx, self._jacobian, self.factor
        self.slope = slope = gradient.T.copy()
        for k in reversed(range(len(jacobian))):
            ahead = slope[k + 1, :nx] + factor[k + 1, :nx, :nx] @ defect[:, k + 1]
            slope[k] += ahead @ jacobian[k]
            for j in reversed(range(nx, len(gradient))):
                slope[k, :j] -= factor[k, j, :j] * slope[k, j]
                slope[k, j] *= self.inverse_pivots[k, j - nx]
        w = np.zeros_like(slope)
        w[0, :nx] = defect[:, 0]
        for k in range(len(jacobian)):
            w[k] = self.with_feedback(k, w[k, :nx], -slope[k, nx:])
            w[k + 1, :nx] = jacobian[k] @ w[k] + defect[:, k + 1]
        costate = slope[:, :nx] + np.einsum("kij,kj->ki", factor[:, :nx, :nx], w[:, :nx])
        return w.T, costate.T

    def with_feedback(
        self, k: int, state_change: np.ndarray, input_change: np.ndarray
    ) -> np.ndarray:
        """The change of a stage's variables, with the feedback law's answer added to the inputs."""
        change = np.concatenate([state_change, input_change])
        for j in range(self._nx, len(change)):
            change[j] -= self.factor[k, j, :j] @ change[:j]
        return change
