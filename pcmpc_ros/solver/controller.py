"""The controller: checks what it is given, and hands it to a back end."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy import ndarray

from pcmpc_ros.backends import make_backend
from pcmpc_ros.backends.base import (
    DOUBLE,
    METHODS,
    Allowance,
    Insight,
    Options,
    cold_corrections_for,
)
from pcmpc_ros.backends.result import Step
from pcmpc_ros.errors import PcmpcError, brief, numbers_in, positive_number, unknown, whole_number
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable, vector_for
from pcmpc_ros.solver.stability import StabilityWatch

SCALINGS = ("auto", "none")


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
        seconds = math.inf if time_budget is None else positive_number("time_budget", time_budget)
        options = Options(method, tolerance, scaling == "auto", time_budget is not None)
        self._problem, self._shape = problem, (len(problem.states),)
        self._backend = make_backend(problem, backend, options)
        self._allowance = Allowance(max_corrections, cold_corrections_for(max_corrections), seconds)
        self._backend.allow(self._allowance)
        self._stability, self._steps_until_look = StabilityWatch(problem), 0.0

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def backend(self) -> str:
        """The back end in use: "c" or "numpy"."""
        return self._backend.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value, or its tuple of values where it varies over the horizon."""
        return self.table.as_dict()

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Changes parameters, by name or symbol, from the next step on: all of them or none.

        Each takes one value, or horizon + 1 for a preview.
        """
        self._backend.set_parameters(values)

    def reset(self) -> None:
        """Forgets the plan and the last input, so that the next step solves from cold."""
        self._backend.reset()

    def set_guess(self, states: Any = None, inputs: Any = None) -> None:
        """Starts the next step from this plan, and so chooses among local minima.

        Give either or both, shaped as plan() gives them. The first state is the measured one.
        """
        problem = self._problem
        if states is None and inputs is None:
            raise PcmpcError("set_guess needs states, inputs or both")
        self._backend.set_guess(
            _rows_of("states", states, problem.horizon + 1, problem.state_names),
            _rows_of("inputs", inputs, problem.horizon, problem.input_names),
        )

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The planned states, horizon + 1 rows, and inputs, horizon rows.

        prepare() may move the plan one stage on.
        """
        if not self._backend.has_plan():
            raise PcmpcError("there is no plan: no step has found one since the last reset")
        return self._backend.plan()

    def prepare(self) -> None:
        """Does the next step's work that needs no measurement. step() does it if left out."""
        self._backend.prepare()

    def step(self, state: Any, *, applied_input: Any = None) -> Step:
        """The input for this measured state.

        Give `applied_input` if the plant last got another input than the last step's:
        rate limits then count from it.
        """
        if not (type(state) is ndarray and state.dtype is DOUBLE and state.shape == self._shape):
            state = vector_for("the state", state, self._problem.state_names)
        if applied_input is not None:
            applied_input = vector_for("applied_input", applied_input, self._problem.input_names)
        step = self._backend.step(state, applied_input)
        if step is None:
            raise PcmpcError(f"the state must hold only finite numbers, not {brief(repr(state))}")
        self._steps_until_look -= 1
        if self._steps_until_look < 0:
            sizes, values = self.insight().state_sizes, self.table.values[:, 0]
            self._steps_until_look = self._stability.look(state, step.input, values, sizes)
        return step

    # What follows is for the rest of the package. It is not public.

    @property
    def table(self) -> ParameterTable:
        """The parameters from the next step on."""
        return self._backend.table

    @table.setter
    def table(self, table: ParameterTable) -> None:
        self._backend.set_table(table)

    @property
    def allowance(self) -> Allowance:
        return self._allowance

    @allowance.setter
    def allowance(self, allowance: Allowance) -> None:
        if allowance != self._allowance:
            self._allowance = allowance
            self._backend.allow(allowance)

    @property
    def has_plan(self) -> bool:
        return self._backend.has_plan()

    @property
    def stability_complaint(self) -> str:
        return self._stability.complaint

    def set_nominal_input(self, nominal: np.ndarray) -> None:
        self._backend.set_nominal_input(nominal)

    def unwrapped(self, state: np.ndarray) -> np.ndarray:
        return self._backend.unwrapped(state)

    def insight(self) -> Insight:
        return self._backend.insight()
