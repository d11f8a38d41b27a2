"""Algorithm 1 of the paper, and what a step does when that is not enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import numpy as np

from pcmpc_ros.kernel.base import BAD_STATE, NOT_SETTLED, Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.fallback import Fallback, catch_up
from pcmpc_ros.solver.newton import correct, settled_step
from pcmpc_ros.solver.recovery import Recovery
from pcmpc_ros.solver.result import CONVERGED, FAILURES, Status, Step

COLD_CORRECTIONS = 500
_WASTED_BEFORE_RESTART = 100  # corrections, over steps in a row whose recovery did not finish
_WASTED_ON_A_START = 3 * COLD_CORRECTIONS
_STEPS_BETWEEN_SCALINGS = 128
_WORTH_REUSING = 5  # a stage's variables; with fewer, a new factorisation costs next to nothing
Start = Callable[[], float]  # moves the iterate to where corrections begin, and gives the residual


class Mode(Enum):
    COLD = auto()  # there is no plan
    STARTED = auto()  # there is a first solution, but no telling yet whether the plant follows it
    TRACKING = auto()  # the last step converged
    RELAXED = auto()  # it did, but a constraint gave way
    UNFINISHED = auto()  # its corrections were cut short
    RECOVERING = auto()  # its descent was cut short


COLD, TRACKING = Mode.COLD, Mode.TRACKING  # to look up a member costs a twentieth of a small step
_WITHOUT_SOLUTION = (Mode.COLD, Mode.RECOVERING)


class BadStateError(Exception):
    """The state is not finite. Nothing has changed."""


def _no_start() -> float:
    return math.inf


class Tracker:
    """Follows the solution from state to state. The caller puts each in the kernel."""

    def __init__(self, kernel: Kernel, method: str, max_corrections: int, is_timed: bool) -> None:
        self.kernel, self.effort, self._figures = kernel, Effort(), kernel.figures
        self.recovery, self._fallback = Recovery(kernel, self.effort), Fallback(kernel)
        self.limits = max_corrections, max(COLD_CORRECTIONS, max_corrections)  # warm, and cold
        self._tolerance, self._is_scaled = kernel.figures.tolerance, bool(kernel.figures.is_scaled)
        self.command: Callable[[], np.ndarray] = kernel.command.copy
        self._has_prices = kernel.stage.firm_count > kernel.stage.hard_count
        self.after_scaling: Callable[[], None] = lambda: None
        self._may_reuse = self._is_scaled and method != "shift" and kernel.nw >= _WORTH_REUSING
        self._factorize = kernel.prepare_nearest if self._is_scaled else kernel.prepare
        methods = {"pc": self._for_prediction, "shift": self._shifted, "lookahead": self._ahead}
        self._method, self._prepare_start = method, methods[method]
        # Under a time budget, a descent may be spread over many steps.
        self._most_wasted = COLD_CORRECTIONS if is_timed else _WASTED_BEFORE_RESTART
        self.reset()

    def reset(self) -> None:
        self.mode, self._fallback.plan = Mode.COLD, None
        self.start: Start | None = None  # until the step has been prepared
        self.preview_moves = False
        self._scaled_for = self._wasted = self.recovery.attempt = 0
        self._is_starting = False  # whether it goes on with a cold start
        self.recovery.guess = None

    def start_from(self, states: np.ndarray | None, inputs: np.ndarray | None) -> None:
        """The next step descends from this plan. Until then, the last one stays the fallback."""
        if self.has_plan:
            self._fallback.hold(self.kernel.kept if self.start else self.kernel.point)
        self.mode, self.start, self.recovery.guess = Mode.COLD, None, (states, inputs)

    @property
    def has_plan(self) -> bool:
        return self.mode is not Mode.COLD

    def plan(self) -> np.ndarray:
        return self.kernel.w if self._fallback.plan is None else self._fallback.plan

    def step(self) -> Step:
        """Algorithm 1: predict, correct while the residual is too large, and apply."""
        kernel, effort = self.kernel, self.effort
        residual = (self.start or _no_start)()
        if residual < 0:
            residual = self._completed(residual)
        self.start, effort.corrections = None, 0
        if residual > self._tolerance:
            effort.limit = self.limits[0]
            status = correct(kernel, residual, self._tolerance, effort, self._may_reuse)
            if status is not CONVERGED:
                return self._finish(status)
            residual = self._figures.residual
        if self.mode is not TRACKING or (self._has_prices and self._is_relaxed()):
            return self._finish(CONVERGED)
        return Step(
            self.command(), True, CONVERGED, residual, effort.corrections, effort.factorizations
        )

    def prepare(self) -> None:
        """The next step's work that needs no measurement."""
        if self.start is None:
            self.effort.factorizations = 0
            self._scaled_for -= 1
            if (
                self.mode is TRACKING
                and self._scaled_for > 0
                and not (self._has_prices or self.preview_moves)
            ):
                self.start = self._prepare_start()
            else:
                self.start = self._prepare()

    def parameters_changed(self, by_much: bool) -> None:
        """Makes the prepared start take in the kernel's new parameters."""
        if self.start is self.kernel.predict:
            self.start = self._predict_with_parameters
        if by_much and self.start and self.start is not _no_start:
            self.start = partial(self._start_and_rescale, self.start)

    def _prepare(self) -> Start:
        kernel, figures = self.kernel, self._figures
        if self.mode in _WITHOUT_SOLUTION:
            kernel.kept[:], figures.is_ahead = kernel.point, False
            return _no_start
        if self._scaled_for <= 0:
            self._rescale()
        if self._has_prices:
            kernel.renew_prices()
        if self.mode is Mode.STARTED and self._method == "pc" and self._is_scaled:
            return self._prepare_and_predict
        figures.preview_moves = self.preview_moves
        start = self._prepare_start()
        figures.preview_moves = False  # the step's own parameters must stay in place
        return start

    def _for_prediction(self) -> Start:
        self.effort.factorizations = 1
        return self.kernel.predict if self._factorize() else _no_start

    def _shifted(self) -> Start:
        self.kernel.shift()
        return self.kernel.evaluate

    def _ahead(self) -> Start:
        """Converges at the state that the plan expects next, and prepares to predict from there."""
        kernel, effort = self.kernel, self.effort
        kernel.shift()
        effort.corrections, effort.limit = 0, self.limits[0]
        status = correct(kernel, kernel.evaluate(), self._tolerance, effort)
        if status is None:
            self._fallback.hold(kernel.kept)
            kernel.point[:] = kernel.kept
            if (status := self.recovery.from_iterate(self._is_starting)) is CONVERGED:
                self._fallback.plan = None
        if status is CONVERGED:
            effort.factorizations += 1
            return kernel.predict if kernel.prepare() else _no_start
        self._fallback.hold(kernel.kept)
        if status not in FAILURES:
            kernel.kept[:] = kernel.point  # step() goes on from here
        return _no_start

    def _completed(self, code: float) -> float:
        if code == BAD_STATE:
            raise BadStateError
        return settled_step(self.kernel) if code == NOT_SETTLED else code

    def _predict_with_parameters(self) -> float:
        residual = self.kernel.evaluate()
        return self.kernel.refine() if 0 <= residual < math.inf else residual

    def _prepare_and_predict(self) -> float:
        """With the state in hand, it shows whether to predict from this stage or from the next."""
        kernel, state = self.kernel, self.kernel.state.copy()
        if not math.isfinite(sum(state.tolist())):
            return BAD_STATE
        kernel.outlook[:] = kernel.w[: kernel.nx, :2].T
        start = self._for_prediction()
        kernel.state[:] = state
        return math.inf if start is _no_start else self._predict_with_parameters()

    def _start_and_rescale(self, start: Start) -> float:
        if self._completed(start()) == math.inf:
            return math.inf
        self._rescale()
        if self._may_reuse:  # that took the factorisation's place
            self.kernel.linearize(1.0)
        return float(self._figures.residual)

    def _rescale(self) -> None:
        self._scaled_for = _STEPS_BETWEEN_SCALINGS
        if self._is_scaled or self.kernel.nc:
            self.kernel.rescale()
            self.after_scaling()
        if self._has_prices:
            self.kernel.limit_prices()
            self.kernel.evaluate()

    def _is_relaxed(self) -> bool:
        return bool(self._figures.violation > self._tolerance)

    def _finish(self, status: Status | None) -> Step:
        """Recovers if the corrections did not suffice, and chooses the next mode."""
        effort, figures = self.effort, self._figures
        is_cold = self.mode is COLD
        if status is not CONVERGED and not is_cold:
            self._fallback.hold(self.kernel.kept)
        if recovers := status is None or (status is CONVERGED and self._may_hold_more()):
            effort.limit = self.limits[is_cold or self._is_starting]
            status = self._recover(status)
        assert status
        figures.is_ahead, residual = False, figures.residual

        if is_solved := status is CONVERGED:
            self._fallback.plan, self._wasted = None, 0
            is_cold = is_cold or self._is_starting
            self._is_starting, self.recovery.attempt = False, 0
            status = Status.RELAXED if self._is_relaxed() else status
            self.mode = (
                Mode.STARTED if is_cold else TRACKING if status is CONVERGED else Mode.RELAXED
            )
        else:
            self._fall_back(status, recovers)
        counts = effort.corrections, effort.factorizations
        return Step(self.command(), is_solved, status, residual, *counts)

    def _may_hold_more(self) -> bool:
        if not (self._is_relaxed() and self.kernel.raise_prices()):
            return False
        self._fallback.hold(self.kernel.point)
        return True

    def _recover(self, status: Status | None) -> Status:
        kernel, recovery = self.kernel, self.recovery
        if self.mode is Mode.COLD:
            status = recovery.from_cold()
            self.after_scaling()
            if status is CONVERGED and not self._is_scaled and not kernel.nc:
                recovery.polish()
            self._scaled_for, self._figures.memory = _STEPS_BETWEEN_SCALINGS, self._figures.motion
            return status
        if status is None:
            kernel.point[:] = kernel.kept
            if not self._figures.is_ahead and catch_up(kernel) and self._shift_suffices():
                return CONVERGED
        status = recovery.from_iterate(self._is_starting)
        if status is CONVERGED and self.mode is not Mode.RELAXED and self._is_relaxed():
            return recovery.or_better(status)  # it may only be a poor local minimum
        return status

    def _shift_suffices(self) -> bool:
        """Along a fast motion, the shifted plan is often nearer than the prediction was."""
        kernel = self.kernel
        if self.mode is Mode.RECOVERING:
            return False
        status = correct(kernel, kernel.evaluate(), self._tolerance, self.effort)
        if status is CONVERGED and not self._is_relaxed() and self.recovery.is_minimum():
            return True
        kernel.point[:] = kernel.kept
        return False

    def _fall_back(self, status: Status, was_recovering: bool) -> None:
        if was_recovering or self._is_scaled:
            self._fallback.choose(self.recovery.nominal_input, status not in FAILURES)
        else:  # the paper applies what it has
            self._fallback.plan = None
        self._wasted = self._wasted + self.effort.corrections if was_recovering else 0
        self._is_starting |= self.mode is Mode.COLD
        self.mode = Mode.RECOVERING if was_recovering else Mode.UNFINISHED
        most = _WASTED_ON_A_START if self._is_starting else self._most_wasted
        if status in FAILURES or self._wasted >= most:
            self.recovery.attempt += self._is_starting
            self.mode, self._wasted, self._is_starting = Mode.COLD, 0, False
