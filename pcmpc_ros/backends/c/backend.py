"""Calls csrc/binding.c. The solver's memory is the C's own: only the arguments are shared."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Mapping
from typing import Any

from numpy import ndarray

from pcmpc_ros.backends.base import (
    DOUBLE,
    METHODS,
    MOST_CORRECTIONS,
    Allowance,
    Backend,
    Insight,
    Options,
)
from pcmpc_ros.backends.c.library import Library
from pcmpc_ros.backends.result import Status, Step
from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.translation import name_of
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable

_STATUSES = tuple((each in (Status.CONVERGED, Status.RELAXED), each) for each in Status)
_OUTCOME = struct.Struct("dii").unpack_from  # the residual, corrections and factorisations


class CBackend(Backend):
    name = "c"

    def __init__(self, problem: Problem, options: Options) -> None:
        self._library = library = Library(transcribe(problem), "binding.c")
        self._table, self._is_table_stale = problem.definition.table, False
        stages, states, inputs = problem.horizon + 1, len(problem.states), len(problem.inputs)
        self._has_angles = bool(problem.definition.angles)
        self._state, self._input = library.array("state", states), library.array("input", inputs)
        self._states = library.array("states", stages, states)
        self._inputs = library.array("inputs", stages - 1, inputs)
        self._outcome = library.array("outcome", 2).data.cast("B")
        self._values = library.array("values", *self._table.values.shape)
        self._proposed = library.array("proposed", *self._table.values.shape)
        self._plain_rows = {
            name: self._proposed[self._table.rows[name]] for name in self._table.outside_limits()
        }
        self._preview_shape = (stages,)
        self._accept, self._step, self._step_after, self._has_plan = (
            library.operation(name, int) for name in ("accept", "step", "step_after", "has_plan")
        )
        self._prepare, self._unwrap, self._plan = map(
            library.operation, ("prepare", "unwrap", "plan")
        )
        library.operation("init")(
            METHODS.index(options.method),
            ctypes.c_double(options.tolerance),
            options.is_scaled,
            options.is_timed,
        )
        self.set_table(self._table)

    @property
    def table(self) -> ParameterTable:
        if self._is_table_stale:
            self._table, self._is_table_stale = self._table.with_values(self._values.copy()), False
        return self._table

    def set_table(self, table: ParameterTable) -> None:
        self._proposed[...] = table.values
        self._accept()  # it cannot refuse: a table has passed the same checks
        self._table, self._is_table_stale = table, False

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Plain numbers go straight to the C, which checks them. A table words any refusal."""
        try:
            for key, value in values.items():
                if not isinstance(value, float) and not (
                    type(value) is ndarray
                    and value.dtype is DOUBLE
                    and value.shape == self._preview_shape
                ):
                    break
                self._plain_rows[key if type(key) is str else name_of(key, "")][...] = value
            else:
                if self._accept():
                    self._is_table_stale = True
                    return
        except (AttributeError, KeyError, PcmpcError):
            pass
        self._proposed[...] = self._values
        super().set_parameters(values)

    def allow(self, allowance: Allowance) -> None:
        counts = allowance.corrections, allowance.cold_corrections, allowance.reuses
        seconds = allowance.step_seconds, allowance.prepare_seconds
        self._library.operation("allow")(
            *(min(int(count), MOST_CORRECTIONS) for count in counts), *map(ctypes.c_double, seconds)
        )

    def reset(self) -> None:
        self._library.operation("reset")()

    def set_guess(self, states: ndarray | None, inputs: ndarray | None) -> None:
        for shared, given in ((self._states, states), (self._inputs, inputs)):
            shared[...] = 0.0 if given is None else given
        self._library.operation("set_guess")(states is not None, inputs is not None)

    def set_nominal_input(self, nominal: ndarray) -> None:
        self._input[...] = nominal
        self._library.operation("set_nominal_input")()

    def unwrapped(self, state: ndarray) -> ndarray:
        if not self._has_angles:
            return state
        self._state[...] = state
        self._unwrap()
        return self._state.copy()

    def prepare(self) -> None:
        self._prepare()

    def step(self, state: ndarray, applied_input: ndarray | None) -> Step | None:
        self._state[...] = state
        if applied_input is None:
            code = self._step()
        else:
            self._input[...] = applied_input
            code = self._step_after()
        if code < 0:
            return None
        converged, status = _STATUSES[code]
        residual, corrections, factorizations = _OUTCOME(self._outcome)
        return Step(self._input.copy(), converged, status, residual, corrections, factorizations)

    def has_plan(self) -> bool:
        return bool(self._has_plan())

    def plan(self) -> tuple[ndarray, ndarray]:
        self._plan()
        return self._states.copy(), self._inputs.copy()

    def insight(self) -> Insight:
        counts = (ctypes.c_long * 2)()
        self._library.operation("insight")(counts)
        return Insight(self._states.copy(), self._state.copy(), *counts)
