"""The input at rest, for a state and the parameters' values."""

from __future__ import annotations

import importlib
from collections.abc import Sequence

import numpy as np

from pcmpc_ros.graph.node import ZERO
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.problem.statement import Problem

_HUGE = 1e100  # stands for a slope that is undefined, so that the search turns back
_TIGHT = 1e-14  # just over the machine's precision, which SciPy refuses


class NominalInput:
    """What the model states. Where it states nothing: zero, or for an input in `held`, the
    value that keeps the state at rest."""

    def __init__(self, problem: Problem, held: Sequence[str] = ()) -> None:
        form = problem.definition.symbolic
        stated = [form.nominal_input.get(index, ZERO) for index in range(len(form.inputs))]
        self._evaluate = python_function([form.states, form.parameters], stated)
        self._sought = [
            index
            for index, name in enumerate(problem.input_names)
            if name in held and index not in form.nominal_input
        ]
        #: Which inputs the model gives as an expression.
        self.is_expression = np.array([not e.is_constant for e in stated])
        if self._sought:
            self._model, self._is_discrete = PointModel(problem), problem.integrator == "discrete"
            # Slow to import, so only where it is needed, and not in a callback.
            self._least_squares = importlib.import_module("scipy.optimize").least_squares

    def stated(self, state: np.ndarray, table: ParameterTable) -> np.ndarray:
        """Zero where the model states nothing, or its expression is undefined."""
        with np.errstate(all="ignore"):
            values = np.array(self._evaluate(state, table.values[:, 0]), dtype=float)
        return np.where(np.isfinite(values), values, 0.0)

    def at(self, state: np.ndarray, table: ParameterTable) -> np.ndarray:
        command = self.stated(state, table)
        if self._sought:
            with np.errstate(all="ignore"):
                command[self._sought] = self._resting(state, table, command)
        return command

    def _resting(self, state: np.ndarray, table: ParameterTable, others: np.ndarray) -> np.ndarray:
        sought, command = self._sought, others.copy()
        lower, upper = (side[sought] for side in table.input_bounds())

        def drift(values: np.ndarray) -> np.ndarray:
            command[sought] = values
            slope = self._model.dynamics(state, command, table.values[:, 0])
            slope = np.nan_to_num(slope - self._is_discrete * state, nan=_HUGE).clip(-_HUGE, _HUGE)
            return np.append(slope, np.zeros(len(values)))  # no fewer rows than unknowns

        # A servo that saturates has no slope far from its state, so each state is a first guess.
        guess = np.clip(0.0, lower, upper)
        for index in range(len(sought)):
            trials = np.tile(guess, (len(state) + 1, 1))
            trials[1:, index] = np.clip(state, lower[index], upper[index])
            guess = min(trials, key=lambda trial: float(np.square(drift(trial)).sum()))
        tight = dict.fromkeys(("xtol", "ftol", "gtol"), _TIGHT)
        return np.clip(self._least_squares(drift, guess, method="lm", **tight).x, lower, upper)
