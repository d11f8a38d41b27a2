"""Gets back to a minimum: from the iterate at hand if it can, and from cold if it must."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcmpc_ros.kernel.base import INDEFINITE, Kernel
from pcmpc_ros.solver.descent import DAMP, FLATTEN, Descent
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.result import FAILURES, Status

_NUDGES = (0.01, 0.03, 0.1, 1.0)  # of the inputs' size
# Further first guesses, for a problem that is not convex. The inputs swing by a share of their
# size, through a number of half waves.
_OTHER_STARTS = ((FLATTEN, 1.0, 1), (FLATTEN, -1.0, 1), (DAMP, 0.0, 0))
_LAST_STARTS = tuple((FLATTEN, share, waves) for waves in (0, 2) for share in (0.3, -0.3))
_MOST_FOR_ANOTHER = 100  # corrections


class Recovery:
    def __init__(self, kernel: Kernel, effort: Effort) -> None:
        self._kernel, self._effort = kernel, effort
        self._descent = Descent(kernel, effort)
        self.nominal_input = np.zeros(kernel.nw - kernel.nx)

    def from_iterate(self) -> Status:
        kernel = self._kernel
        kernel.w[: kernel.nx, 0] = kernel.state
        if self._is_beyond_repair():
            return self.from_cold()
        status = self.descend()
        return self.from_cold() if status in FAILURES else status

    def from_cold(self) -> Status:
        """Descends again if the problem proves non-convex, and keeps the best minimum."""
        self._descent.met_negative_curvature = False
        status = self._at_most(3 * _MOST_FOR_ANOTHER, FLATTEN)
        if self._descent.met_negative_curvature or status is not Status.CONVERGED:
            for start in _OTHER_STARTS:
                status = self.or_better(status, *start)
        for start in _LAST_STARTS:
            if self._descent.met_negative_curvature and self._is_wanting(status):
                status = self.or_better(status, *start)
        return status

    def or_better(self, status: Status, *start: Any) -> Status:
        """Descends from a first guess, and keeps the better of that and the present iterate."""
        kernel = self._kernel
        if self._effort.exhausted():
            return status
        score, point, price = self._score(status), kernel.point.copy(), kernel.price.copy()
        other = self._at_most(_MOST_FOR_ANOTHER, *start)
        if other is Status.CONVERGED and self._score(other) < score:
            return other
        if status in FAILURES and other not in FAILURES:
            return other
        kernel.point[:], kernel.price[:] = point, price
        kernel.evaluate()
        kernel.rescale()
        return status

    def polish(self) -> None:
        """One step more, as the paper starts from an exact solution."""
        kernel = self._kernel
        point, residual = kernel.point.copy(), kernel.figures.residual
        if not self._effort.exhausted():
            self._effort.corrections += 1
            if not 0 <= kernel.correct() <= residual:
                kernel.point[:] = point
                kernel.evaluate()

    def _at_most(self, corrections: int, *start: Any) -> Status:
        effort, limit = self._effort, self._effort.limit
        effort.limit = min(limit, effort.corrections + corrections)
        try:
            return self._descend_from_guess(*start)
        finally:
            effort.limit = limit

    def _is_wanting(self, status: Status) -> bool:
        figures = self._kernel.figures
        return status is not Status.CONVERGED or figures.violation > figures.tolerance

    def _score(self, status: Status) -> tuple[bool, float, float]:
        kernel, figures = self._kernel, self._kernel.figures
        violation = max(figures.violation, figures.tolerance)
        # Mirror images differ only by rounding, which should not choose between them.
        cost = figures.cost + kernel.penalty(kernel.stage.firm_count)
        return status is not Status.CONVERGED, float(f"{violation:.0e}"), float(f"{cost:.5e}")

    def _is_beyond_repair(self) -> bool:
        """Whether the iterate costs far more than staying put, as after a wild measurement."""
        kernel, figures = self._kernel, self._kernel.figures
        point = kernel.point.copy()
        kernel.evaluate()
        cost = figures.cost
        kernel.start_from(np.concatenate([kernel.state, next(self._first_inputs())]))
        kernel.evaluate()
        kernel.point[:] = point
        return bool(cost - figures.cost > 30 * abs(figures.cost))

    def _first_inputs(self) -> Iterator[np.ndarray]:
        """The nominal input, and others near it: the model may be undefined at that very one."""
        lower, upper = self._kernel.lower, self._kernel.upper
        first = np.clip(self.nominal_input, lower, upper)
        yield first
        size = np.where(
            first != 0, np.abs(first), np.where(upper - lower < math.inf, upper - lower, 1)
        )
        yield from (np.clip(first + side * size, lower, upper) for side in (0.1, -0.1))

    def _descend_from_guess(
        self, curvatures: tuple[float, ...] = FLATTEN, swing: float = 0.0, half_waves: int = 0
    ) -> Status:
        """With no swing, starts from the plan that stays at the measured state."""
        kernel = self._kernel
        for first_input in self._first_inputs():
            kernel.start_from(np.concatenate([kernel.state, first_input]))
            kernel.forget_scales()
            kernel.evaluate()
            kernel.figures.size = 0  # it is in no unit yet
            kernel.rescale()
            if swing:
                wave = np.cos(np.pi * half_waves * np.linspace(0, 1, kernel.horizon + 1))
                sizes = kernel.typical[kernel.nx :] * np.resize([1, -1], len(first_input))
                kernel.w[kernel.nx :] += swing * self._size() * np.outer(sizes, wave)
                kernel.roll_out(0.0)
            status = self.descend(curvatures, is_cold=True)
            if status is not Status.MODEL_UNDEFINED or swing:
                break
        return status

    def descend(self, curvatures: tuple[float, ...] = FLATTEN, is_cold: bool = False) -> Status:
        kernel = self._kernel
        for nudge in _NUDGES:
            status = self._descent.solve(curvatures, is_cold)
            if status is not Status.CONVERGED or self.is_minimum():
                return status
            # Break the symmetry that holds the iterate on a saddle, the same way every time.
            noise = np.random.default_rng(0).standard_normal((kernel.nw, kernel.horizon))
            kernel.w[:, :-1] += nudge * self._size() * kernel.typical[:, None] * noise
        return Status.STALLED

    def _size(self) -> float:
        """That of a large change of the inputs, even where the plan is at rest."""
        figures = self._kernel.figures
        size = max(figures.size, math.sqrt(abs(figures.cost) / self._kernel.horizon))
        return float(min(size if size > 1e-100 else 1.0, figures.input_range))

    def is_minimum(self) -> bool:
        self._effort.factorizations += 1
        self._kernel.linearize(1.0)
        self._kernel.damp(1e-8)
        return self._kernel.solve() != INDEFINITE
