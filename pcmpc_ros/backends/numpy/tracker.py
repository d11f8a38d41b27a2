"""Algorithm 1 of the paper, and what a step does when that is not enough."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from pcmpc_ros.backends.base import COLD_CORRECTIONS, Allowance, Options
from pcmpc_ros.backends.numpy.effort import Effort
from pcmpc_ros.backends.numpy.fallback import Fallback, catch_up
from pcmpc_ros.backends.numpy.feed import Feed
from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.numpy.newton import correct
from pcmpc_ros.backends.numpy.recovery import STAYING, Recovery
from pcmpc_ros.backends.numpy.scales import Pricing, set_prices
from pcmpc_ros.backends.result import FAILURES, Status, Step

# Corrections, over steps in a row whose recovery did not finish, after which it starts anew.
_WASTED_BEFORE_RESTART, _WASTED_UNDER_A_BUDGET = 100, COLD_CORRECTIONS
_WASTED_ON_A_START = 3 * COLD_CORRECTIONS
_STEPS_BETWEEN_SCALINGS = 128  # sizes change slowly, and finding them costs a factorisation
_WORTH_REUSING = 5  # variables of a stage. With fewer, each correction factorises anew
_VARIABLES_A_CORRECTION = 4  # a factorisation costs about one correction for so many


class Mode(Enum):
    COLD = auto()  # there is no plan
    STARTED = auto()  # there is a first solution, but no telling yet whether the plant follows it
    TRACKING = auto()  # the last step converged
    RELAXED = auto()  # it did, but a constraint gave way
    UNFINISHED = auto()  # its corrections were cut short
    RECOVERING = auto()  # its descent was cut short


class Start(Enum):
    """How the next step gets to where its corrections begin."""

    UNPREPARED = auto()
    NOWHERE = auto()  # it must recover
    BY_PREDICTION = auto()
    BY_OLD_FACTORS = auto()  # a prediction that waits for the new parameters
    AS_SHIFTED = auto()
    UNDECIDED = auto()  # by a prediction, from the stage that the state will prove to be nearer


class Tracker:
    def __init__(self, iterate: Iterate, feed: Feed, options: Options) -> None:
        self._iterate, self._figures, self._feed = iterate, iterate.figures, feed
        self._options, self.allowance, self._effort = options, Allowance(0, 0), Effort()
        self._recovery, self._fallback = Recovery(iterate, self._effort, feed), Fallback(iterate)
        self._has_prices = iterate.stage.firm_count > iterate.stage.hard_count
        self._may_reuse = (
            options.is_scaled and options.method != "shift" and iterate.nw >= _WORTH_REUSING
        )
        self.reset()

    def reset(self) -> None:
        self.mode, self._start, self._fallback.plan = Mode.COLD, Start.UNPREPARED, None
        self._scaled_for = self._wasted = self.scalings = self.recoveries = 0
        self._reuses_left = 0  # steps that the factorisation may yet serve
        # What the step needed for which that was made, and what later ones have needed beyond it.
        self._fresh_corrections = self._extra_corrections = 0
        self._is_starting = False  # whether it goes on with a cold start
        self._recovery.attempt, self._recovery.users_plan = 0, None
        self._feed.reset()

    def set_guess(self, states: np.ndarray | None, inputs: np.ndarray | None) -> None:
        """The next step descends from this plan. Until then, the last one stays the fallback."""
        if self.mode is not Mode.COLD:
            is_prepared = self._start is not Start.UNPREPARED
            self._fallback.hold(self._iterate.kept if is_prepared else self._iterate.point)
        self.mode, self._start = Mode.COLD, Start.UNPREPARED
        self._recovery.users_plan = states, inputs

    def plan(self) -> np.ndarray:
        return self._iterate.w if self._fallback.plan is None else self._fallback.plan

    def prepare(self) -> None:
        """The next step's work that needs no measurement."""
        self._effort.start_clock(self.allowance.prepare_seconds)
        self._prepare_once()

    def step(self, state: np.ndarray, applied_input: np.ndarray | None) -> Step:
        """Algorithm 1: predict, correct while the residual is too large, and apply."""
        effort = self._effort
        effort.start_clock(self.allowance.step_seconds)
        self._prepare_once()
        self._feed.take_in(state, applied_input, self.mode is Mode.COLD)
        residual = self._predict()
        effort.corrections, effort.limit = 0, self.allowance.corrections
        recoveries = self.recoveries
        status, residual = self._finish(correct(self._iterate, effort, residual, self._may_reuse))
        self._judge_factors(self.mode is Mode.TRACKING and self.recoveries == recoveries)
        is_solved = status in (Status.CONVERGED, Status.RELAXED)
        counts = effort.corrections, effort.factorizations
        return Step(self._feed.give_command(), is_solved, status, residual, *counts)

    def _prepare_once(self) -> None:
        if self._start is Start.UNPREPARED:
            self._effort.factorizations = 0
            self._scaled_for -= 1
            self._start = self._choose_start()

    def _choose_start(self) -> Start:
        iterate, method = self._iterate, self._options.method
        if self.mode in (Mode.COLD, Mode.RECOVERING):
            iterate.kept[:], self._figures.is_ahead = iterate.point, False
            return Start.NOWHERE
        if self._scaled_for <= 0:
            self._renew_scales()
        if self._has_prices:
            set_prices(iterate, Pricing.RENEW)
        if method == "pc":
            if self.mode is Mode.STARTED and self._options.is_scaled:
                iterate.kept[:] = iterate.point
                return Start.UNDECIDED
            return self._prepare_prediction(self._feed.preview_moves)
        iterate.remember_motion()
        iterate.shift(self._feed.preview_moves)
        iterate.kept[:] = iterate.point
        return Start.AS_SHIFTED if method == "shift" else self._look_ahead()

    def _prepare_prediction(self, preview_moves: bool) -> Start:
        """Outside the paper's mode, one stage on if the plant is following the plan."""
        iterate = self._iterate
        if not self._options.is_scaled:
            return self._factorize_here()
        iterate.remember_motion()
        self._figures.is_ahead = False
        if iterate.follows_plan():
            iterate.shift(preview_moves)
        if self._reuses_left and preview_moves:
            iterate.kept[:] = iterate.point
            return Start.BY_OLD_FACTORS
        if self._figures.is_ahead:
            iterate.evaluate()
        if self._reuses_left:
            iterate.kept[:] = iterate.point
            iterate.subproblem.guess_active_set()
            if iterate.subproblem.factorize():
                return Start.BY_PREDICTION
        return self._factorize_here()

    def _judge_factors(self, was_tracking: bool) -> None:
        """A factorisation serves the next step too, until that has cost as much as a new one."""
        effort, feed, is_fresh = self._effort, self._feed, not self._reuses_left
        if not (self._options.is_scaled and self._options.method == "pc"):
            return
        if is_fresh:
            self._fresh_corrections, self._extra_corrections = effort.corrections, 0
            self._reuses_left = self.allowance.reuses + 1
        self._extra_corrections += max(effort.corrections - self._fresh_corrections, 0)
        is_smooth = was_tracking and effort.factorizations == is_fresh
        is_cheap = self._extra_corrections < max(self._iterate.nw // _VARIABLES_A_CORRECTION, 1)
        may_stay = is_smooth and is_cheap and not (feed.starts_to_move or feed.is_resized)
        self._reuses_left = self._reuses_left - 1 if may_stay else 0

    def _factorize_here(self) -> Start:
        self._effort.factorizations += 1
        self._iterate.kept[:] = self._iterate.point
        return Start.BY_PREDICTION if self._iterate.factorize() else Start.NOWHERE

    def _look_ahead(self) -> Start:
        """Converges at the state that the plan expects next, and prepares to predict from there."""
        iterate, effort = self._iterate, self._effort
        effort.corrections, effort.limit = 0, self.allowance.corrections
        status = correct(iterate, effort, iterate.evaluate())
        if status is None:
            self.recoveries += 1
            self._fallback.hold(iterate.kept)
            iterate.point[:] = iterate.kept
            if (status := self._recovery.from_iterate(self._is_starting)) is Status.CONVERGED:
                self._fallback.plan = None
        if status is Status.CONVERGED:
            return self._factorize_here()
        self._fallback.hold(iterate.kept)
        if status not in FAILURES:
            iterate.kept[:] = iterate.point  # step() goes on from here
        return Start.NOWHERE

    def _predict(self) -> float:
        """Moves the iterate to where the corrections begin, and returns its residual."""
        iterate, has_new_values = self._iterate, self._feed.has_new_values
        start, self._start = self._start, Start.UNPREPARED
        if start is Start.UNDECIDED:
            state, iterate.outlook[:] = iterate.state.copy(), iterate.w[: iterate.nx, :2].T
            start, has_new_values = self._prepare_prediction(False), True
            iterate.state[:] = state
        if start is Start.NOWHERE:
            return math.inf
        if start is Start.BY_PREDICTION and not has_new_values:
            return iterate.predict()
        residual = iterate.evaluate()
        if start is Start.BY_OLD_FACTORS:
            iterate.subproblem.guess_active_set()
        if start is not Start.AS_SHIFTED and residual < math.inf:
            residual = iterate.refine()
        if residual == math.inf or not self._feed.is_resized:
            return residual
        self._renew_scales()
        if self._may_reuse:  # that took the factorisation's place
            iterate.linearize(1.0)
        return self._figures.residual

    def _renew_scales(self) -> None:
        self._scaled_for, self._reuses_left = _STEPS_BETWEEN_SCALINGS, 0
        if self._options.is_scaled or self._iterate.nc:
            self.scalings += 1
            self._iterate.rescale()
        if self._has_prices:
            set_prices(self._iterate, Pricing.LIMIT)
            self._iterate.evaluate()

    def _is_relaxed(self) -> bool:
        return bool(self._figures.violation > self._figures.tolerance)

    def _finish(self, status: Status | None) -> tuple[Status, float]:
        """Recovers if the corrections did not suffice, and chooses the next mode."""
        is_cold = self.mode is Mode.COLD
        if status is not Status.CONVERGED and not is_cold:
            self._fallback.hold(self._iterate.kept)
        is_new = is_cold or self._is_starting
        if recovers := status is None or (status is Status.CONVERGED and self._may_hold_more()):
            self.recoveries += 1
            self._effort.limit = self.allowance.cold_corrections if is_new else self._effort.limit
            status = self._recover(status)
        assert status
        self._figures.is_ahead, residual = False, float(self._figures.residual)
        if status is not Status.CONVERGED:
            self._fall_back(status, recovers)
            return status, residual
        self._fallback.plan, self._is_starting = None, False
        self._wasted = self._recovery.attempt = 0
        is_relaxed = self._is_relaxed()
        self.mode = Mode.STARTED if is_new else Mode.RELAXED if is_relaxed else Mode.TRACKING
        return Status.RELAXED if is_relaxed else status, residual

    def _may_hold_more(self) -> bool:
        if not (self._is_relaxed() and set_prices(self._iterate, Pricing.RAISE)):
            return False
        self._fallback.hold(self._iterate.point)
        return True

    def _recover(self, status: Status | None) -> Status:
        iterate, recovery = self._iterate, self._recovery
        if self.mode is Mode.COLD:
            status = recovery.from_cold()
            if status is Status.CONVERGED and not self._options.is_scaled and not iterate.nc:
                recovery.polish()
            self._scaled_for, self._figures.memory = _STEPS_BETWEEN_SCALINGS, self._figures.motion
            return status
        if status is None:
            iterate.point[:] = iterate.kept
            if not self._figures.is_ahead and catch_up(iterate) and self._shift_suffices():
                return Status.CONVERGED
        status = recovery.from_iterate(self._is_starting)
        if status is Status.CONVERGED and self.mode is not Mode.RELAXED and self._is_relaxed():
            return recovery.or_better(status, STAYING)  # it may only be a poor local minimum
        return status

    def _shift_suffices(self) -> bool:
        """Along a fast motion, the shifted plan is often nearer than the prediction was."""
        iterate = self._iterate
        if self.mode is Mode.RECOVERING:
            return False
        iterate.kept[:] = iterate.point
        status = correct(iterate, self._effort, iterate.evaluate())
        if status is Status.CONVERGED and not self._is_relaxed() and self._recovery.is_minimum():
            return True
        iterate.point[:] = iterate.kept
        return False

    def _fall_back(self, status: Status, was_recovering: bool) -> None:
        if was_recovering or self._options.is_scaled:
            self._fallback.choose(self._feed.nominal_input, status not in FAILURES)
        else:  # the paper applies what it has
            self._fallback.plan = None
        self._wasted = self._wasted + self._effort.corrections if was_recovering else 0
        self._is_starting |= self.mode is Mode.COLD
        self.mode = Mode.RECOVERING if was_recovering else Mode.UNFINISHED
        most = _WASTED_UNDER_A_BUDGET if self._options.is_timed else _WASTED_BEFORE_RESTART
        if status in FAILURES or self._wasted >= (
            _WASTED_ON_A_START if self._is_starting else most
        ):
            self._recovery.attempt += self._is_starting
            self.mode, self._wasted, self._is_starting = Mode.COLD, 0, False
