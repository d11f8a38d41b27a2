"""Moves the values to the least weighted error, over all the bags' stretches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.estimator.sizes import first_usable
from pcmpc_ros.fitting.stretches import Stretches
from pcmpc_ros.fitting.weights import reweigh

_MOST_ROUNDS = 20
_SETTLED = 0.2  # a step's squared length, in standard errors
_DAMPING = 0.3  # against a change by a whole scale. It holds what the run does not show


class Search:
    """`signs` is 1 or -1 for each value that must keep its sign."""

    def __init__(self, bags: Sequence[Stretches], start: np.ndarray, signs: np.ndarray) -> None:
        self.bags, self.values, self._signs = bags, start.copy(), signs
        self.sizes = np.abs(start)  # the caller gives those that start at zero

    @property
    def scales(self) -> np.ndarray:
        return first_usable(np.maximum(self.sizes, np.abs(self.values)), 1.0)

    def gram(self) -> np.ndarray:
        return np.sum([bag.grams.sum(axis=0) for bag in self.bags if bag.runs], axis=0)

    def solve(self) -> None:
        for bag in self.bags:
            bag.solve_or_drop(self.values)
        if not any(bag.runs for bag in self.bags):
            raise PcmpcError(
                "the model cannot follow any stretch of the run: it is undefined there, or far "
                "off. Check it, or give better starting values with --set"
            )

    def reweigh(self) -> None:
        """Leaves the stretches solved."""
        self.solve()
        for bag in self.bags:
            reweigh(bag, self.values)
        self.solve()

    def settle(self) -> bool:
        """Fits and weighs in turn. Returns whether the values have come to rest."""
        self.reweigh()
        for _ in range(_MOST_ROUNDS):
            before = self.values
            self._descend()
            self.reweigh()
            if max(self._length(self.values - before), self._length(self.step(self.gram()))) < 1:
                return True
        return False

    def step(self, gram: np.ndarray) -> np.ndarray:
        """Gauss-Newton's, for these sums. It takes a signed value only most of the way to zero."""
        scales = self.scales
        hessian = gram[:-1, :-1] * np.outer(scales, scales)
        hessian += np.diag(_DAMPING**2 + 1e-12 * hessian.diagonal())
        gradient, step = gram[:-1, -1] * scales, np.zeros(len(scales))
        is_free, most = np.ones(len(scales), bool), -0.9 * self.values / scales
        for _ in scales:
            pull = gradient[is_free] + hessian[is_free][:, ~is_free] @ step[~is_free]
            step[is_free] = -np.linalg.solve(hessian[is_free][:, is_free], pull)
            crosses = self._signs * (step - most) < 0
            step[crosses], is_free = most[crosses], is_free & ~crosses
        return step * scales

    def _length(self, step: np.ndarray) -> float:
        return float(step @ self.gram()[:-1, :-1] @ step) / _SETTLED

    def _descend(self) -> None:
        """SciPy gets a few rows with the same cost, gradient and Hessian as the many."""
        origin, scales, count = self.values, self.scales, len(self.values)
        best = self._rows(np.ones(count), scales)
        kept = [bag.states.copy() for bag in self.bags]
        rows = {np.ones(count).tobytes(): best}

        def rows_at(point: np.ndarray) -> np.ndarray:
            nonlocal best, kept
            if point.tobytes() not in rows:
                for bag, states in zip(self.bags, kept, strict=True):
                    bag.states[:] = states
                    bag.solve(origin + (point - 1) * scales)
                rows[point.tobytes()] = found = self._rows(point, scales)
                if found[:, -1] @ found[:, -1] < best[:, -1] @ best[:, -1]:
                    best, kept = found, [bag.states.copy() for bag in self.bags]
            return rows[point.tobytes()]

        zero = 1 - origin / scales
        result = least_squares(
            lambda point: rows_at(point)[:, -1],
            np.ones(count),  # SciPy's first radius is the start's length
            lambda point: rows_at(point)[:, :-1],
            (np.where(self._signs > 0, zero, -np.inf), np.where(self._signs < 0, zero, np.inf)),
            ftol=max(1 / (best[:, -1] @ best[:, -1] + 1e3), 1e-12),
            xtol=1e-12,
            gtol=1e-12,
            max_nfev=8,
        )
        self.values = origin + (result.x - 1) * scales
        for bag, states in zip(self.bags, kept, strict=True):
            bag.states[:] = states

    def _rows(self, point: np.ndarray, scales: np.ndarray) -> np.ndarray:
        gram = self.gram()
        if not np.isfinite(gram).all():
            return np.full((2 * len(point) + 1, len(gram)), np.inf)
        norms = first_usable(np.sqrt(gram.diagonal()), 1.0)
        sizes, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T * norms * np.append(scales, 1)
        return np.vstack([root, _DAMPING * np.column_stack([np.eye(len(point)), point - 1])])
