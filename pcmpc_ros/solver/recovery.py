"""Gets back to a minimum: from the iterate at hand if it can, and from cold if it must."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pcmpc_ros.kernel.base import INDEFINITE, Kernel
from pcmpc_ros.solver.descent import DAMP, FLATTEN, Descent
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.guesses import central, place_plan
from pcmpc_ros.solver.result import FAILURES, Status

_NUDGES = (0.01, 0.03, 0.1, 1.0)  # of the inputs' size
# Further first guesses, for a problem that is not convex. The inputs swing by a share of their
# size, through a number of half waves.
_OTHER_STARTS = ((FLATTEN, 1.0, 1), (FLATTEN, -1.0, 1), (DAMP, 0.0, 0))
_LAST_STARTS = tuple((FLATTEN, share, waves) for waves in (0, 2) for share in (0.3, -0.3))
_MOST_FOR_ANOTHER = 100  # corrections
_NEARLY_DONE = 0.1  # a residual


class Recovery:
    def __init__(self, kernel: Kernel, effort: Effort) -> None:
        self._kernel, self._effort = kernel, effort
        self._descent = Descent(kernel, effort)
        self.nominal_input = np.zeros(kernel.nw - kernel.nx)
        self.guess: tuple[Any, Any] | None = None  # the user's states and inputs, for one start
        self.attempt = 0  # cold starts in a row that came to nothing

    def from_iterate(self, is_starting: bool) -> Status:
        """A cold start that goes on may well cost more than staying put, so that ends only one."""
        kernel = self._kernel
        kernel.w[: kernel.nx, 0] = kernel.state
        is_lost = not (is_starting and self.attempt) and self._is_beyond_repair()
        if not is_lost and (status := self.descend()) not in FAILURES:
            return status
        self.attempt += is_starting
        return self.from_cold()

    def from_cold(self) -> Status:
        """Descends again if the problem proves non-convex, and keeps the best minimum."""
        guess, self.guess = self.guess, None
        if guess and (status := self._descend_from_plan(*guess)) not in FAILURES:
            for start in _OTHER_STARTS:
                if status is Status.CONVERGED and self._is_wanting(status):
                    status = self.or_better(status, *start)
            return status
        self._descent.met_negative_curvature = False
        middles = self._starts_from_the_middle()
        firsts = [(FLATTEN,), *middles]  # in turn, as a step may have time for only one
        most = (1 if self.attempt or middles else 3) * _MOST_FOR_ANOTHER
        status = self._at_most(most, *firsts[self.attempt % len(firsts)])
        for start in middles:
            if self._is_wanting(status):
                status = self.or_better(status, *start)
        if self._descent.met_negative_curvature or status is not Status.CONVERGED:
            for start in self._other_starts():
                status = self.or_better(status, *start)
        for start in _LAST_STARTS:
            if self._descent.met_negative_curvature and self._is_wanting(status):
                status = self.or_better(status, *start)
        figures = self._kernel.figures  # the best is measured anew, in the scales that others left
        if status not in FAILURES and figures.residual > figures.tolerance:
            status = status if self._effort.exhausted() else self.descend()
        return status

    def or_better(self, status: Status, *start: Any) -> Status:
        """Descends from a first guess, and keeps the better of that and the present iterate."""
        kernel = self._kernel
        if self._effort.exhausted():
            return status
        score, point, price = self._score(status), kernel.point.copy(), kernel.price.copy()
        other = self._at_most(_MOST_FOR_ANOTHER, *start)
        if other not in FAILURES and (status in FAILURES or self._score(other) < score):
            return other
        kernel.point[:], kernel.price[:] = point, price
        kernel.evaluate()
        kernel.rescale()
        return status

    def _other_starts(self) -> Sequence[tuple]:
        """After a cold start that came to nothing, new ones. They are the same in every run."""
        if not self.attempt:
            return _OTHER_STARTS
        random = np.random.default_rng(self.attempt)
        return [(way, random.uniform(-1, 1), random.integers(4)) for way, _, _ in _OTHER_STARTS]

    def _starts_from_the_middle(self) -> Sequence[tuple]:
        """On its bound an input may switch the others off, as a time step of zero does."""
        first = next(self._first_inputs())
        if (central(self._kernel, first) == first).all():
            return ()
        return [(FLATTEN, share, 1, True) for share in (0.3, -0.3)]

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

    def _score(self, status: Status) -> tuple[float, ...]:
        """A descent that is nearly done, and keeps the constraints, beats one that gave them up."""
        kernel, figures = self._kernel, self._kernel.figures
        is_done, violation = status is Status.CONVERGED, max(figures.violation, figures.tolerance)
        is_fit = is_done or (figures.residual < _NEARLY_DONE and violation <= figures.tolerance)
        # Mirror images differ only by rounding, which should not choose between them.
        cost = figures.cost + kernel.penalty(kernel.stage.firm_count)
        nearness = float(f"{violation:.0e}") if is_fit else figures.residual
        return not is_fit, nearness, not is_done, float(f"{cost:.5e}")

    def _is_beyond_repair(self) -> bool:
        """Whether the iterate costs far more than staying put, as after a wild measurement."""
        kernel, figures = self._kernel, self._kernel.figures
        point = kernel.point.copy()
        kernel.evaluate()
        cost, broken = figures.cost, max(figures.violation, figures.tolerance) * figures.size
        kernel.start_from(np.concatenate([kernel.state, next(self._first_inputs())]))
        kernel.evaluate()
        kernel.point[:] = point
        may_stay = figures.violation * figures.size <= 10 * broken or not math.isfinite(broken)
        return bool(cost - figures.cost > 30 * abs(figures.cost) and may_stay)

    def _descend_from_plan(self, states: np.ndarray | None, inputs: np.ndarray | None) -> Status:
        place_plan(self._kernel, states, inputs, next(self._first_inputs()))
        return self.descend(is_cold=True, is_dear=True)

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
        self,
        curvatures: tuple[float, ...] = FLATTEN,
        swing: float = 0.0,
        half_waves: int = 0,
        is_central: bool = False,
    ) -> Status:
        """With no swing, starts from the plan that stays at the measured state."""
        kernel = self._kernel
        for first_input in self._first_inputs():
            first = central(kernel, first_input) if is_central else first_input
            kernel.start_from(np.concatenate([kernel.state, first]))
            kernel.forget_scales()
            kernel.evaluate()
            kernel.figures.size = 0  # it is in no unit yet
            kernel.rescale()
            if swing:
                wave = np.cos(np.pi * half_waves * np.linspace(0, 1, kernel.horizon + 1))
                sizes = kernel.typical[kernel.nx :] * np.resize([1, -1], len(first_input))
                kernel.w[kernel.nx :] += swing * self._size() * np.outer(sizes, wave)
                kernel.roll_out(0.0)
            status = self.descend(curvatures, is_cold=True, is_dear=is_central)
            if status is not Status.MODEL_UNDEFINED or swing:
                break
        return status

    def descend(
        self, curvatures: tuple[float, ...] = FLATTEN, is_cold: bool = False, is_dear: bool = False
    ) -> Status:
        kernel = self._kernel
        figures, saddle = kernel.figures, math.inf
        for nudge in _NUDGES:
            status = self._descent.solve(curvatures, is_cold, is_dear)
            if status is not Status.CONVERGED or self.is_minimum():
                return status
            if (
                nudge == _NUDGES[2]
                and abs(saddle - figures.cost) < figures.tolerance * figures.size**2
            ):
                return status  # a valley so flat that there is nothing to gain along it
            saddle = figures.cost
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
