"""Gets back to a minimum: from the iterate at hand if it can, and from cold if it must."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcmpc_ros.backends.numpy.descent import Descent
from pcmpc_ros.backends.numpy.effort import Effort
from pcmpc_ros.backends.numpy.feed import Feed
from pcmpc_ros.backends.numpy.guesses import (
    FIRST_INPUTS,
    central,
    first_input,
    large_change,
    place_plan,
    place_swing,
)
from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.numpy.scales import Pricing, scatter
from pcmpc_ros.backends.numpy.workspace import INDEFINITE
from pcmpc_ros.backends.result import FAILURES, Status
from pcmpc_ros.codegen.around import nudge_pattern


class Guess(NamedTuple):
    """The inputs swing by a share of their size, through a number of half waves."""

    may_flatten: bool = True
    swing: float = 0.0
    half_waves: int = 0
    is_central: bool = False


STAYING = Guess()
# On its bound an input may switch the others off, as a time step of zero does.
_CENTRAL_GUESSES = (Guess(True, 0.3, 1, True), Guess(True, -0.3, 1, True))
# For a problem that is not convex, and then for one in which a constraint still gives way.
_OTHER_GUESSES = (Guess(True, 1.0, 1), Guess(True, -1.0, 1), Guess(False))
_LAST_GUESSES = tuple(Guess(True, swing, waves) for waves in (0, 2) for swing in (0.3, -0.3))
_MOST_FOR_A_GUESS, _MOST_FOR_THE_ONLY = 100, 300  # corrections
_NUDGES, _TELLING_NUDGE = (0.01, 0.03, 0.1, 1.0), 2  # of the inputs' size, and an index
_NEARLY_DONE = 0.1  # a residual
_FAR_DEARER, _FAR_WORSE = 30, 10  # times the cost of staying put, and its violation
_LEAST_CURVATURE = 1e-8  # a valley that is flat but for rounding counts as a minimum


class Recovery:
    def __init__(self, iterate: Iterate, effort: Effort, feed: Feed) -> None:
        self._iterate, self._effort, self._feed = iterate, effort, feed
        self._descent = Descent(iterate, effort)
        #: The user's states and inputs, for one start.
        self.users_plan: tuple[np.ndarray | None, np.ndarray | None] | None = None
        self.attempt = 0  # cold starts in a row that came to nothing

    def from_iterate(self, is_starting: bool) -> Status:
        """A cold start that goes on may well cost more than staying put, so that ends only one."""
        iterate = self._iterate
        iterate.w[: iterate.nx, 0] = iterate.state
        is_lost = not (is_starting and self.attempt) and self._is_beyond_repair()
        if not is_lost and (status := self._descend(True, Pricing.LIMIT, False)) not in FAILURES:
            return status
        self.attempt += is_starting
        return self.from_cold()

    def from_cold(self) -> Status:
        """Descends again if the problem proves non-convex, and keeps the best minimum."""
        if self.users_plan and (status := self._from_users_plan()) not in FAILURES:
            return status
        descent, figures = self._descent, self._iterate.figures
        descent.met_negative_curvature = False
        first = first_input(self._iterate, self._feed.nominal_input)
        centrals = _CENTRAL_GUESSES if (central(self._iterate, first) != first).any() else ()
        # They take turns to come first, as a step may have time for only one.
        guess = (STAYING, *centrals)[self.attempt % (1 + len(centrals))]
        most = _MOST_FOR_A_GUESS if self.attempt or centrals else _MOST_FOR_THE_ONLY
        status = self._from_guess(guess, most)
        for guess in centrals:
            if self._is_wanting(status):
                status = self.or_better(status, guess)
        if descent.met_negative_curvature or status is not Status.CONVERGED:
            for index in range(len(_OTHER_GUESSES)):
                status = self.or_better(status, self._other_guess(index))
        for guess in _LAST_GUESSES:
            if descent.met_negative_curvature and self._is_wanting(status):
                status = self.or_better(status, guess)
        # The best is measured anew, in the scales that others left.
        if status in FAILURES or figures.residual <= figures.tolerance or self._effort.exhausted():
            return status
        return self._unless_nearly_done(self._descend(True, Pricing.LIMIT, False))

    def or_better(self, status: Status, guess: Guess) -> Status:
        """Descends from a guess, and keeps the better of that and the present iterate."""
        iterate = self._iterate
        if self._effort.exhausted():
            return status
        score, point, price = self._score(status), iterate.point.copy(), iterate.price.copy()
        figures, typical = vars(iterate.figures).copy(), iterate.typical.copy()
        other = self._from_guess(guess, _MOST_FOR_A_GUESS)
        if other not in FAILURES and (status in FAILURES or self._score(other) < score):
            return other
        iterate.point[:], iterate.price[:] = point, price
        iterate.evaluate()
        # New scales build on the last, and in another guess's it would seem far from done.
        vars(iterate.figures).update(figures)
        iterate.typical[:] = typical
        iterate.rescale()
        return status

    def polish(self) -> None:
        """One step more, as the paper starts from an exact solution."""
        iterate = self._iterate
        point, residual = iterate.point.copy(), iterate.figures.residual
        if not self._effort.exhausted():
            self._effort.corrections += 1
            if not iterate.newton_step() <= residual:
                iterate.point[:] = point
                iterate.evaluate()

    def is_minimum(self) -> bool:
        self._effort.factorizations += 1
        self._iterate.linearize(1.0)
        self._iterate.subproblem.damp(_LEAST_CURVATURE)
        return self._iterate.subproblem.solve() != INDEFINITE

    def _other_guess(self, index: int) -> Guess:
        """After a cold start that came to nothing, new ones. They are the same in every run."""
        if not self.attempt:
            return _OTHER_GUESSES[index]
        swing, waves = scatter(2 * (len(_OTHER_GUESSES) * self.attempt + index) + np.arange(2))
        return _OTHER_GUESSES[index]._replace(swing=2 * swing, half_waves=int(4 * waves + 2))

    def _from_users_plan(self) -> Status:
        assert self.users_plan
        (states, inputs), self.users_plan = self.users_plan, None
        place_plan(
            self._iterate, states, inputs, first_input(self._iterate, self._feed.nominal_input)
        )
        status = self._descend(True, Pricing.RESET, True)
        for guess in _OTHER_GUESSES:
            if status is Status.CONVERGED and self._is_wanting(status):
                status = self.or_better(status, guess)
        return status

    def _from_guess(self, guess: Guess, most: int) -> Status:
        iterate, effort, limit = self._iterate, self._effort, self._effort.limit
        effort.limit = min(limit, effort.corrections + most)
        for aside in FIRST_INPUTS:
            first = first_input(iterate, self._feed.nominal_input, aside)
            first = central(iterate, first) if guess.is_central else first
            place_swing(iterate, first, guess.swing, guess.half_waves)
            # A first guess may be too unlike the solution to say what a fair price is.
            status = self._descend(guess.may_flatten, Pricing.RESET, guess.is_central)
            if status is not Status.MODEL_UNDEFINED or guess.swing:
                break
        effort.limit = limit
        return self._unless_nearly_done(status)

    def _is_nearly_done(self) -> bool:
        figures = self._iterate.figures
        return figures.residual < _NEARLY_DONE and figures.violation <= figures.tolerance

    def _unless_nearly_done(self, status: Status) -> Status:
        """A descent that stalls in a flat valley has still found a plan, unlike one on a saddle."""
        figures = self._iterate.figures
        has_plan = self._is_nearly_done() and figures.residual > figures.tolerance
        return Status.ITERATION_LIMIT if status is Status.STALLED and has_plan else status

    def _descend(self, may_flatten: bool, pricing: Pricing, is_dear: bool) -> Status:
        iterate, figures, saddle = self._iterate, self._iterate.figures, math.inf
        shape = iterate.nw, iterate.horizon
        for count, nudge in enumerate(_NUDGES):
            status = self._descent.solve(may_flatten, pricing, is_dear)
            if status is not Status.CONVERGED or self.is_minimum():
                return status
            is_level = abs(saddle - figures.cost) < figures.tolerance * figures.size * figures.size
            if count == _TELLING_NUDGE and is_level:
                return status  # a valley so flat that there is nothing to gain along it
            saddle = figures.cost
            # Break the symmetry that holds the iterate on a saddle, the same way every time.
            noise = np.resize(nudge_pattern(*shape), shape)
            iterate.w[:, :-1] += nudge * large_change(iterate) * iterate.typical[:, None] * noise
        return Status.STALLED

    def _is_wanting(self, status: Status) -> bool:
        figures = self._iterate.figures
        return status is not Status.CONVERGED or figures.violation > figures.tolerance

    def _score(self, status: Status) -> tuple[float, ...]:
        """A descent that is nearly done, and keeps the constraints, beats one that gave them up."""
        iterate, figures = self._iterate, self._iterate.figures
        is_done, violation = status is Status.CONVERGED, max(figures.violation, figures.tolerance)
        is_fit = is_done or self._is_nearly_done()
        # Mirror images differ only by rounding, which should not choose between them.
        cost = _rounded(figures.cost + iterate.penalty(iterate.stage.firm_count), 6)
        return not is_fit, _rounded(violation, 1) if is_fit else figures.residual, not is_done, cost

    def _is_beyond_repair(self) -> bool:
        """Whether the iterate costs far more than staying put, as after a wild measurement."""
        iterate, figures = self._iterate, self._iterate.figures
        point = iterate.point.copy()
        iterate.evaluate()
        cost, broken = figures.cost, max(figures.violation, figures.tolerance) * figures.size
        iterate.start_from(first_input(iterate, self._feed.nominal_input))
        iterate.evaluate()
        iterate.point[:] = point
        may_stay = figures.violation * figures.size <= _FAR_WORSE * broken or not math.isfinite(
            broken
        )
        return bool(cost - figures.cost > _FAR_DEARER * abs(figures.cost) and may_stay)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits - 1}e}")
