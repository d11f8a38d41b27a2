"""Moves the values to the least weighted error, over all the bags' stretches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.estimator.sizes import first_usable
from pcmpc_ros.fitting.feedback import slopes
from pcmpc_ros.fitting.stretches import Stretches
from pcmpc_ros.fitting.weights import reweigh

_MOST_ROUNDS = 20
_SETTLED = 0.2  # a step's squared length, in standard errors
_NUDGE, _FLAT = 1e-4, 1e-2  # in scales: to find the slopes, and how far they hold
_REACH = 1.0  # of one round, in scales
_DAMPING = 0.3  # against a change by a whole scale. It holds what the run does not show
_STEP_TO_ZERO = 0.9  # of the way, for a value that keeps its sign: in one step
_ROUND_TO_ZERO = 0.999  # and in one round
_FINEST_GAIN = 1e-15  # of the cost. SciPy takes none under the machine's precision
_MOST_TRIALS = 8  # in one round, as each solves all stretches
_ROUNDING = 1e-12  # relative
_SMALL_COST = 1e3  # a round ends at a gain of under 1, or under its inverse of a smaller cost


@dataclass
class _Trials:
    """What one round has tried. Each trial's solve starts from the best one's states."""

    slope: np.ndarray
    rows: dict[tuple[float, ...], np.ndarray]  # by point
    least_cost: float
    best_states: list[np.ndarray]


def _cost(rows: np.ndarray) -> float:
    return float(rows[:, -1] @ rows[:, -1])


class Search:
    """`signs` is 1 or -1 for each value that must keep its sign."""

    def __init__(self, bags: Sequence[Stretches], start: np.ndarray, signs: np.ndarray) -> None:
        self.bags, self.values, self._signs = bags, start.copy(), signs
        self.sizes = np.abs(start)  # the caller gives those that start at zero
        self.expects_noise = True  # and no more, of what the model misses

    @property
    def scales(self) -> np.ndarray:
        return first_usable(np.maximum(self.sizes, np.abs(self.values)), 1.0)

    def count(self) -> int:
        return sum(len(bag.runs) for bag in self.bags)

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
            reweigh(bag, self.values, self.expects_noise)
        self.solve()

    def states(self) -> list[np.ndarray]:
        return [bag.states.copy() for bag in self.bags]

    def restore(self, states: Sequence[np.ndarray]) -> None:
        for bag, kept in zip(self.bags, states, strict=True):
            bag.states[:] = kept

    def find_slopes(self) -> None:
        for bag in self.bags:
            bag.slopes = slopes(bag, self.values, _NUDGE * np.copysign(self.scales, self.values))

    def slope(self) -> np.ndarray:
        return np.sum([bag.slopes.sum(axis=0) for bag in self.bags if bag.runs], axis=0)

    def settle(self) -> bool:
        """Fits and weighs in turn. Returns whether the values have come to rest."""
        self.reweigh()
        sloped_at = np.full(len(self.values), np.inf)
        for count in range(_MOST_ROUNDS):
            if (np.abs(self.values - sloped_at) > _FLAT * self.scales).any():
                sloped_at = self.values
                self.find_slopes()
            before = self.values
            self._descend(self.slope())
            self.reweigh()
            last, coming = self.values - before, self.step(self.gram(), self.slope())
            # A reading on the edge of wild can keep it rocking a little.
            most = _SETTLED * (1 + count / 4) ** 2
            if self._is_short(last, most, _FLAT) and self._is_short(coming, most, _NUDGE * count):
                return True
        return False

    def step(self, gram: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Gauss-Newton's, for these sums. It takes a signed value only most of the way to zero."""
        scales = self.scales
        hessian = gram[:-1, :-1] * np.outer(scales, scales)
        hessian += np.diag(_DAMPING**2 + _ROUNDING * hessian.diagonal())
        gradient, step = (gram[:-1, -1] + slope / 2) * scales, np.zeros(len(scales))
        is_free, most = np.ones(len(scales), bool), -_STEP_TO_ZERO * self.values / scales
        for _ in scales:
            pull = gradient[is_free] + hessian[is_free][:, ~is_free] @ step[~is_free]
            step[is_free] = -np.linalg.solve(hessian[is_free][:, is_free], pull)
            crosses = self._signs * (step - most) < 0
            step[crosses], is_free = most[crosses], is_free & ~crosses
        return step * scales

    def steps_without(self, groups: np.ndarray, count: int) -> list[np.ndarray]:
        """With each of `count` groups left out in turn. `groups` has each stretch's number."""
        grams = np.concatenate([bag.grams for bag in self.bags if bag.runs])
        slopes = np.concatenate([bag.slopes for bag in self.bags if bag.runs])
        others = (groups != group for group in range(count))
        return [self.step(grams[each].sum(axis=0), slopes[each].sum(axis=0)) for each in others]

    def _is_short(self, step: np.ndarray, squared_errors: float, share: float) -> bool:
        is_insignificant = step @ self.gram()[:-1, :-1] @ step < squared_errors
        return bool(is_insignificant or (np.abs(step) < share * self.scales).all())

    def _descend(self, slope: np.ndarray) -> None:
        """SciPy gets a few rows with the same cost, gradient and Hessian as the many."""
        origin, scales, count = self.values, self.scales, len(self.values)
        first = self._rows(np.ones(count), scales, slope)
        trials = _Trials(slope, {(1.0,) * count: first}, _cost(first), self.states())
        zero = 1 - _ROUND_TO_ZERO * origin / scales
        result = least_squares(
            lambda point: self._rows_at(point, trials)[:, -1],
            np.ones(count),  # SciPy's first radius is the start's length
            lambda point: self._rows_at(point, trials)[:, :-1],
            (
                np.where(self._signs > 0, zero, 1 - _REACH),
                np.where(self._signs < 0, zero, 1 + _REACH),
            ),
            ftol=max(1 / (_cost(first) + _SMALL_COST), _FINEST_GAIN),
            xtol=_ROUNDING,
            gtol=_ROUNDING,
            max_nfev=_MOST_TRIALS,
        )
        self.values = origin + (result.x - 1) * scales
        self.restore(trials.best_states)

    def _rows_at(self, point: np.ndarray, trials: _Trials) -> np.ndarray:
        key, scales = tuple(point.round(9).tolist()), self.scales  # SciPy nudges a start off bounds
        if key not in trials.rows:
            self.restore(trials.best_states)
            for bag in self.bags:
                bag.solve(self.values + (point - 1) * scales)
            trials.rows[key] = rows = self._rows(point, scales, trials.slope)
            if _cost(rows) < trials.least_cost:
                trials.least_cost, trials.best_states = _cost(rows), self.states()
        return trials.rows[key]

    def _rows(self, point: np.ndarray, scales: np.ndarray, slope: np.ndarray) -> np.ndarray:
        gram = self.gram()
        if not np.isfinite(gram).all():
            return np.full((2 * len(point) + 1, len(gram)), np.inf)
        norms = first_usable(np.sqrt(gram.diagonal()), 1.0)
        sizes, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T * norms * np.append(scales, 1)
        pull = point - 1 + slope * scales / (2 * _DAMPING**2)  # completes the square
        return np.vstack([root, _DAMPING * np.column_stack([np.eye(len(point)), pull])])
