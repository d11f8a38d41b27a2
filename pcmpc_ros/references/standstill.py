"""The values of a trajectory's parameters that ask the machine to stay where it is."""

from __future__ import annotations

import importlib

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import state_for
from pcmpc_ros.settings.controller import ControllerSettings


class Standstill:
    """A position is the state of the same field, or the one that the cost draws towards it.
    Failing both, it is the value at which this state costs least. An effort is left alone."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self._zeros: dict[str, float] = {}
        #: The state that each position parameter is for, where there is one.
        self.states: dict[str, int] = {}
        self._sought: list[str] = []
        measured = settings.fields_of_states(problem)
        for name, field in zip(
            settings.reference_parameters, settings.reference_fields, strict=True
        ):
            index = measured.index(field) if field in measured else state_for(problem, name)
            if field.endswith(("/velocity", "/acceleration")):
                self._zeros[name] = 0.0
            elif field.endswith("/position") and index is not None:
                self.states[name] = index
            elif field.endswith("/position"):
                self._sought.append(name)
        if self._sought:
            self._model = PointModel(problem)
            self._nominal = NominalInput(problem, settings.hold_inputs)
            self._minimize = importlib.import_module("scipy.optimize").minimize

    def at(self, state: np.ndarray, table: ParameterTable) -> dict[str, float]:
        found = {**self._zeros, **{name: float(state[i]) for name, i in self.states.items()}}
        if not self._sought:
            return found
        values, command = table.values[:, 0].copy(), self._nominal.at(state, table)
        values[[table.rows[name] for name in found]] = list(found.values())
        rows = [table.rows[name] for name in self._sought]

        def cost(trial: np.ndarray) -> float:
            values[rows] = trial
            return self._model.stage_cost(state, command, values)

        with np.errstate(all="ignore"):
            best = self._minimize(cost, values[rows], method="BFGS", jac="3-point", tol=0).x
        return {**found, **dict(zip(self._sought, best.tolist(), strict=True))}
