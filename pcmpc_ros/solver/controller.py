"""The controller: Algorithm 1 of the paper, with a way back when its steps fail."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, positive_number, unknown, whole_number
from pcmpc_ros.kernel import make_kernel
from pcmpc_ros.kernel.base import BAD_STATE
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import LOWER, RATE, UPPER, ParameterTable, vector_for
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.newton import correct
from pcmpc_ros.solver.recovery import Recovery
from pcmpc_ros.solver.result import FAILURES, Status, Step

METHODS = ("pc", "shift", "lookahead")
COLD_CORRECTIONS = 500
_WASTED_BEFORE_RESTART = 100  # corrections, over steps in a row whose recovery did not finish
_CONVERGED = Status.CONVERGED
_FLOAT = np.dtype(float)


class Controller:
    """Solves a Problem at each new state, starting from the last solution.

    Args:
        problem: what to solve.
        method: "pc" predicts from the last solution; "shift" moves it one stage on;
            "lookahead" shifts and converges in prepare(), then predicts.
        backend: "c", "numpy", or "auto" for C where there is a compiler.
        tolerance: the residual at which a step has converged.
        max_corrections: the most Newton steps in one step. A cold start may take 500.
        time_budget: seconds after which a step starts no further Newton step.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "pc",
        backend: str = "auto",
        tolerance: float = 1e-4,
        max_corrections: int = 50,
        time_budget: float | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise PcmpcError(f"a Controller needs a Problem, not a {type(problem).__name__}")
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        self._problem, self._method = problem, method
        self._tolerance = positive_number("tolerance", tolerance)
        self._max_corrections = whole_number("max_corrections", max_corrections, 0)
        self._cold_corrections = max(COLD_CORRECTIONS, self._max_corrections)
        self._budget = None if time_budget is None else positive_number("time_budget", time_budget)
        self._kernel = kernel = make_kernel(problem, backend)
        kernel.figures.barrier = (0.01 * min(self._tolerance, 1e-4)) ** 2
        self._effort = Effort()
        self._nominal = NominalInput(problem)
        self._nominal_input = np.zeros(len(problem.inputs))  # as at the last cold start
        self._recovery = Recovery(kernel, self._tolerance, self._effort, self._nominal_input)

        self._state_count = len(problem.states)
        self._measured = kernel.state[: self._state_count]
        self._remembered = list(kernel.stage.remembered)
        self._state_shape = self._measured.shape
        has_soft_constraints = kernel.nc > kernel.stage.hard_count
        # Most problems need none of the bookkeeping that these features cost on each step.
        self._is_plain = not (
            self._remembered or problem.definition.angles or has_soft_constraints or self._budget
        )
        self._table = problem.definition.table
        self._load(self._table)
        self.reset()

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def backend(self) -> str:
        """The back end in use: "c" or "numpy"."""
        return self._kernel.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value, or its tuple of values where it varies over the horizon."""
        return self._table.as_dict()

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Changes parameters, by name or symbol, from the next step on: all of them or none.

        Each takes one value, or horizon + 1 for a preview.
        """
        self._table = self._table.changed(values)

    def reset(self) -> None:
        """Forgets the plan and the last input, so that the next step solves from cold."""
        self._seed: Callable[[], float] | None = None
        self._has_plan = self._prepared = self._preview_moves = False
        self._is_recovering, self._wasted = False, 0
        self._last_state: np.ndarray | None = None
        self._last_input: np.ndarray | None = None

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The planned states, horizon + 1 rows, and inputs, horizon rows.

        With "shift" and "lookahead", prepare() moves the plan one stage on.
        """
        if not self._has_plan:
            raise PcmpcError("there is no plan: no step has found one since the last reset")
        w = self._kernel.w
        return w[: self._state_count].T.copy(), w[self._kernel.nx :, :-1].T.copy()

    def prepare(self) -> None:
        """Does the next step's work that needs no measurement. step() does it if left out."""
        if self._prepared:
            return
        self._prepared = True
        kernel, effort = self._kernel, self._effort
        effort.factorizations = 0
        if not self._has_plan:
            self._seed = None
        elif self._is_recovering:  # step() goes on with the recovery
            kernel.kept[:], self._seed = kernel.point, None
        elif self._method == "shift":
            kernel.shift()
            self._seed = kernel.evaluate
        elif self._method == "pc" or self._look_ahead():
            effort.factorizations += 1
            self._seed = kernel.predict if kernel.prepare() else None
        else:
            self._seed = None

    def step(self, state: Any, *, applied_input: Any = None) -> Step:
        """The input for this measured state.

        Give `applied_input` if the plant last got another input than the last step's:
        rate limits then count from it.
        """
        kernel, effort = self._kernel, self._effort
        if self._budget is not None:
            effort.deadline = perf_counter() + self._budget
        if not self._prepared:
            self.prepare()
        seed = self._seed
        if (
            seed
            and self._is_plain
            and self._table is self._loaded
            and type(state) is np.ndarray
            and state.dtype is _FLOAT
            and state.shape == self._state_shape
        ):
            self._measured[:] = state
        else:
            seed = self._take_in(state, applied_input)

        residual = seed() if seed else math.inf  # the prediction, or the shifted plan's residual
        if residual == BAD_STATE:
            raise PcmpcError(f"the state must hold only finite numbers, not {state!r}")
        self._prepared = False
        effort.corrections = 0
        if residual > self._tolerance:
            effort.limit = self._max_corrections
            status = correct(kernel, residual, self._tolerance, effort)
            if status is not _CONVERGED:
                return self._finish(status)
            residual = kernel.figures.residual
        if not self._is_plain or self._is_recovering:
            return self._finish(_CONVERGED)
        command = kernel.command.copy()
        return Step(command, True, _CONVERGED, residual, effort.corrections, effort.factorizations)

    def _take_in(self, state: Any, applied_input: Any) -> Callable[[], float] | None:
        """Hands the kernel the state and any new parameters. Returns the seed that suits them."""
        problem, kernel = self._problem, self._kernel
        measured = self._unwrapped(vector_for("the state", state, problem.state_names))
        if applied_input is not None:
            self._last_input = vector_for("applied_input", applied_input, problem.input_names)
        self._measured[:] = self._last_state = measured
        if not self._has_plan:
            self._nominal_input[:] = self._nominal.at(measured, self._table)

        seed = self._seed
        if self._table is not self._stepped_with and np.array_equal(
            self._table.values, self._stepped_with.values
        ):  # so that a step depends on the values alone, and a replay takes the same path
            self._table = self._stepped_with
        if self._table is not self._loaded:
            self._preview_moves = self._has_plan and self._table is not self._stepped_with
            self._load(self._table)
            seed = kernel.predict_with_parameters if seed is kernel.predict else seed
        if self._remembered:
            # From outside its bounds, an input could not meet both them and its rate limit.
            last = self._nominal_input if self._last_input is None else self._last_input
            inside = np.minimum(np.maximum(last, kernel.lower), kernel.upper)
            kernel.state[self._state_count :] = inside[self._remembered]
        return seed

    def _unwrapped(self, state: np.ndarray) -> np.ndarray:
        """The state, with each angle moved by whole turns to lie nearest its last value."""
        if self._last_state is not None and self._problem.definition.angles:
            state = state.copy()
            for i in self._problem.definition.angles:
                turns = (float(state[i]) - float(self._last_state[i])) / math.tau
                # After an absurd reading, so many turns would leave no digits for the angle.
                state[i] -= math.tau * round(turns) if abs(turns) < 1e8 else 0.0
        return state

    def _load(self, table: ParameterTable) -> None:
        kernel, limits = self._kernel, table.limits[:, self._state_count :]
        kernel.load_parameters(table.values)
        kernel.lower[:], kernel.upper[:] = limits[LOWER, :, 0], limits[UPPER, :, 0]
        kernel.max_change[:] = limits[RATE, :, 0] * self._problem.sample_time
        self._recovery.bounds = limits[LOWER], limits[UPPER]
        self._loaded: ParameterTable | None = table
        self._stepped_with = table

    def _look_ahead(self) -> bool:
        """Converges at the state that the plan expects next."""
        kernel, effort = self._kernel, self._effort
        kernel.shift()
        if self._remembered:
            kernel.state[:] = kernel.w[: kernel.nx, 0]
        if self._preview_moves:
            # A preview that was renewed for the last step will likely move on for the next.
            values = self._stepped_with.values
            kernel.load_parameters(np.column_stack([values[:, 1:], values[:, -1]]))
            self._loaded, self._preview_moves = None, False
        effort.corrections, effort.limit = 0, self._max_corrections
        status = correct(kernel, kernel.evaluate(), self._tolerance, effort)
        if status is None:
            kernel.point[:] = kernel.kept
            status = self._recovery.from_iterate()
        if status is not _CONVERGED and status not in FAILURES:
            kernel.kept[:] = kernel.point  # step() goes on from here
        return status is _CONVERGED

    def _finish(self, status: Status | None) -> Step:
        """Recovers if the corrections did not suffice, and words the result."""
        kernel, effort, recovery = self._kernel, self._effort, self._recovery
        recovering = status is None or (status is _CONVERGED and recovery.penalty_is_too_low())
        if not self._has_plan:
            effort.limit = self._cold_corrections
            status = recovery.from_cold()
        elif status is None:
            status = self._from_last_plan()
        elif recovering:
            effort.limit = self._max_corrections
            status = recovery.from_iterate()
        effort.deadline = math.inf

        converged, residual = status is _CONVERGED, kernel.figures.residual
        if status in FAILURES:
            self._fall_back()
        if converged and kernel.figures.violation > self._tolerance:
            status = Status.RELAXED
        self._wasted = self._wasted + effort.corrections if recovering and not converged else 0
        # Under a time budget, a cold start itself may be spread over many steps.
        hopeless = self._wasted >= (COLD_CORRECTIONS if self._budget else _WASTED_BEFORE_RESTART)
        self._has_plan = status not in FAILURES and not hopeless
        self._is_recovering = recovering and not converged and self._has_plan
        self._wasted *= self._is_recovering
        self._last_input = kernel.command.copy()
        counts = effort.corrections, effort.factorizations
        return Step(kernel.command.copy(), converged, status, residual, *counts)

    def _from_last_plan(self) -> Status:
        kernel, measured = self._kernel, self._measured.copy()
        kernel.point[:] = kernel.kept
        if self._is_recovering:
            # The plant may not have followed an unfinished plan, as in a safe stop.
            first, second = (math.dist(measured, kernel.w[: len(measured), k]) for k in (0, 1))
            if second <= first:
                kernel.shift()
        elif self._method == "pc":
            # Along a fast motion, the shifted plan is often nearer than the prediction was.
            kernel.shift()
            self._measured[:] = measured
            residual = kernel.evaluate() if self._seed else math.inf  # no seed: it is a saddle
            status = correct(kernel, residual, self._tolerance, self._effort)
            if status is _CONVERGED and not self._recovery.penalty_is_too_low():
                return status
            kernel.point[:] = kernel.kept
        self._measured[:] = measured
        return self._recovery.from_iterate(resume=self._is_recovering)

    def _fall_back(self) -> None:
        """Leaves in the command what the last plan had for this period, or the nominal input."""
        kernel = self._kernel
        planned = kernel.kept[kernel.nx : kernel.nw, 0] if self._has_plan else self._nominal_input
        kernel.start_from(np.concatenate([kernel.state, planned]))
        kernel.evaluate()
