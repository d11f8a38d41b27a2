"""The controller: checks what it is given, and hands it to the tracker."""

from __future__ import annotations

import math
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np
from numpy import ndarray

from pcmpc_ros.errors import PcmpcError, numbers_in, positive_number, unknown, whole_number
from pcmpc_ros.kernel import make_kernel
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import vector_for
from pcmpc_ros.solver.feed import Feed
from pcmpc_ros.solver.result import Step
from pcmpc_ros.solver.stability import StabilityWatch
from pcmpc_ros.solver.tracker import COLD, BadStateError, Tracker

METHODS = ("pc", "shift", "lookahead")
SCALINGS = ("auto", "none")
_FLOAT = np.dtype(float)


def _rows_of(what: str, given: Any, count: int, names: tuple[str, ...]) -> np.ndarray | None:
    if given is None:
        return None
    rows = numbers_in(f"the guessed {what}", given)
    if rows.shape != (count, len(names)) and (len(names), rows.shape) != (1, (count,)):
        raise PcmpcError(
            f"the guessed {what} need {count} rows of {len(names)} ({', '.join(names)}), "
            f"but have the shape {rows.shape}"
        )
    return rows.reshape(count, -1)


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
        scaling: "auto" makes the residual relative, so that units do not matter. "none" keeps the
            paper's absolute residual, and exactly its steps.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "pc",
        backend: str = "auto",
        tolerance: float = 1e-4,
        max_corrections: int = 50,
        time_budget: float | None = None,
        scaling: str = "auto",
    ) -> None:
        if not isinstance(problem, Problem):
            raise PcmpcError(f"a Controller needs a Problem, not a {type(problem).__name__}")
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        if scaling not in SCALINGS:
            raise unknown("scaling", scaling, SCALINGS)
        tolerance = positive_number("tolerance", tolerance)
        max_corrections = whole_number("max_corrections", max_corrections, 0)
        #: Not public.
        self.budget = None if time_budget is None else positive_number("time_budget", time_budget)
        self._problem = problem
        self._kernel = kernel = make_kernel(problem, backend)
        kernel.figures.tolerance, kernel.figures.is_scaled = tolerance, scaling == "auto"
        #: These three are for the rest of the package. They are not public.
        self.tracker = Tracker(kernel, method, max_corrections, self.budget is not None)
        self.feed = Feed(problem, self.tracker)
        self.stability = StabilityWatch(problem, kernel)
        self.tracker.after_scaling = self.stability.look
        self._measured = kernel.state[: len(problem.states)]
        self._shape = self._measured.shape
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
        return self.feed.table.as_dict()

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Changes parameters, by name or symbol, from the next step on: all of them or none.

        Each takes one value, or horizon + 1 for a preview.
        """
        self.feed.table = self.feed.table.changed(values)

    def reset(self) -> None:
        """Forgets the plan and the last input, so that the next step solves from cold."""
        self.tracker.reset()
        self.feed.reset()

    def set_guess(self, states: Any = None, inputs: Any = None) -> None:
        """Starts the next step from this plan, and so chooses among local minima.

        Give either or both, shaped as plan() gives them. The first state is the measured one.
        """
        problem = self._problem
        if states is None and inputs is None:
            raise PcmpcError("set_guess needs states, inputs or both")
        self.tracker.start_from(
            _rows_of("states", states, problem.horizon + 1, problem.state_names),
            _rows_of("inputs", inputs, problem.horizon, problem.input_names),
        )

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The planned states, horizon + 1 rows, and inputs, horizon rows.

        prepare() may move the plan one stage on.
        """
        if not self.tracker.has_plan:
            raise PcmpcError("there is no plan: no step has found one since the last reset")
        w = self.tracker.plan()
        return w[: len(self._measured)].T.copy(), w[self._kernel.nx :, :-1].T.copy()

    def prepare(self) -> None:
        """Does the next step's work that needs no measurement. step() does it if left out."""
        self.tracker.prepare()

    def step(self, state: Any, *, applied_input: Any = None) -> Step:
        """The input for this measured state.

        Give `applied_input` if the plant last got another input than the last step's:
        rate limits then count from it.
        """
        tracker, feed = self.tracker, self.feed
        if self.budget is not None and tracker.effort.deadline == math.inf:
            return self._timed_step(state, applied_input, self.budget)
        if tracker.start is None:
            tracker.prepare()
        if (
            feed.table is feed.plain_table
            and tracker.mode is not COLD
            and type(state) is ndarray
            and state.dtype is _FLOAT
            and state.shape == self._shape
        ):
            self._measured[...] = state
            try:
                return tracker.step()
            except BadStateError:
                pass  # the check below words it
        feed.take_in(vector_for("the state", state, self._problem.state_names), applied_input)
        step = tracker.step()
        feed.last_input = step.input.copy()
        return step

    def _timed_step(self, state: Any, applied_input: Any, budget: float) -> Step:
        self.tracker.effort.deadline = perf_counter() + budget
        try:
            return self.step(state, applied_input=applied_input)
        finally:
            self.tracker.effort.deadline = math.inf
