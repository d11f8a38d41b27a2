"""Hands the kernel each state, the last input and the parameters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import InputLimits
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import LOWER, RATE, UPPER, ParameterTable, vector_for
from pcmpc_ros.solver.tracker import Mode, Tracker

_MUCH = 3.0  # a factor by which a parameter changes before the scales are found anew


class Feed:
    def __init__(self, problem: Problem, tracker: Tracker) -> None:
        self._problem, self._tracker, self._kernel = problem, tracker, tracker.kernel
        self.table = problem.definition.table  # from the next step on
        self.nominal = NominalInput(problem)
        self._state_count, self._angles = len(problem.states), problem.definition.angles
        self.remembered = list(self._kernel.stage.remembered)
        for index, size in problem.definition.scales.items():
            self._kernel.stated_size[
                index + len(self.remembered) * (index >= self._state_count)
            ] = size
        self.input_limits = InputLimits(problem)
        self._stated_ranges = self._kernel.stated_size[self._kernel.nx :].copy()
        if self.input_limits:
            tracker.command = self._confined_command
        self.reset()

    def reset(self) -> None:
        #: While this is `table`, a step needs nothing from here but the state.
        self.plain_table: ParameterTable | None = None
        self._loaded: ParameterTable | None = None
        self._last_state: np.ndarray | None = None
        self._sizes = self._last_sizes = self._was_changed = self.last_input = np.zeros(())

    def unwrapped(self, state: np.ndarray) -> np.ndarray:
        """The state, with each angle moved by whole turns to lie nearest its last value."""
        if self._last_state is not None and self._angles:
            state = state.copy()
            for i in self._angles:
                turns = (float(state[i]) - float(self._last_state[i])) / math.tau
                # After an absurd reading, so many turns would leave no digits for the angle.
                state[i] -= math.tau * round(turns) if abs(turns) < 1e8 else 0.0
        return state

    def take_in(self, state: np.ndarray, applied_input: Any) -> None:
        kernel, recovery = self._kernel, self._tracker.recovery
        if applied_input is not None:
            applied_input = vector_for("applied_input", applied_input, self._problem.input_names)
        is_first, state = self._last_state is None, self.unwrapped(state)
        kernel.state[: self._state_count] = self._last_state = state
        if self._tracker.mode is Mode.COLD:
            recovery.nominal_input = self.confined(self.nominal.at(state, self.table))
            self._find_ranges()
        self._update_parameters()
        if self.remembered:
            last = recovery.nominal_input if is_first else self.last_input
            last = last if applied_input is None else applied_input
            # From outside its bounds, an input could not meet both them and its rate limit.
            inside = np.minimum(np.maximum(last, kernel.lower), kernel.upper)
            kernel.state[self._state_count :] = inside[self.remembered]

    def _update_parameters(self) -> None:
        tracker, last = self._tracker, self._loaded
        if last and self.table is not last and np.array_equal(self.table.values, last.values):
            # So that a step depends on the values alone, and a replay takes the same path.
            self.table = last
        if self.table is not last or tracker.preview_moves:
            self._load(self.table)
        # A preview that was renewed for this step will likely move on for the next.
        tracker.preview_moves = last is not None and self.table is not last
        is_plain = not (self.remembered or self._angles or tracker.preview_moves)
        self._loaded, self.plain_table = self.table, self.table if is_plain else None

    def _load(self, table: ParameterTable) -> None:
        kernel, limits = self._kernel, table.limits[:, self._state_count :, 0]
        kernel.load_parameters(table.values)
        if not self._loaded or table.limits is not self._loaded.limits:
            kernel.lower[:], kernel.upper[:] = limits[LOWER], limits[UPPER]
            kernel.max_change[:] = limits[RATE] * self._problem.sample_time
        sizes = np.concatenate([np.abs(table.values[:, 0]), kernel.upper - kernel.lower])
        if is_resized := self._is_resized(sizes):
            self._find_ranges()
        self._tracker.parameters_changed(is_resized)

    def confined(self, command: np.ndarray) -> np.ndarray:
        """Within the constraints on the inputs, if they can be met within the bounds."""
        if not self.input_limits:
            return command
        bounds = self.table.input_bounds()
        return self.input_limits.nearest(np.clip(command, *bounds), self.table.values[:, 0], bounds)

    def _confined_command(self) -> np.ndarray:
        """A solver meets them only to its tolerance, and only once it has converged."""
        kernel, limited = self._kernel, self.remembered
        lower, upper = kernel.lower.copy(), kernel.upper.copy()
        if limited:
            last, change = kernel.state[self._state_count :], kernel.max_change[limited]
            reach = np.clip([last - change, last + change], lower[limited], upper[limited])
            lower[limited], upper[limited] = reach
        values, sizes = self.table.values[:, 0], kernel.typical[kernel.nx :]
        return self.input_limits.nearest(kernel.command.copy(), values, (lower, upper), sizes)

    def _find_ranges(self) -> None:
        """The solver's scales and prices need an input's range, however that is limited."""
        if self.input_limits:
            inside = self.confined(self._tracker.recovery.nominal_input)
            widths = self.input_limits.widths(inside, self.table.values[:, 0])
            lower, upper = self.table.input_bounds()
            found, stated = np.where(widths < upper - lower, widths, 0.0), self._stated_ranges
            self._kernel.stated_size[self._kernel.nx :] = np.where(stated != 0, stated, found)

    def _is_resized(self, sizes: np.ndarray) -> bool:
        """One that moves at every step, as a goal or a load does, may pass near zero at will."""
        is_changed, self._last_sizes = sizes != self._last_sizes, sizes
        is_moving, self._was_changed = (
            is_changed * self._was_changed,
            is_changed * bool(self._loaded),
        )
        has_shrunk = (self._sizes > _MUCH * sizes) & (is_changed > is_moving)
        if is_resized := bool((has_shrunk | (sizes > _MUCH * self._sizes)).any()):
            self._sizes = np.where(is_moving, np.maximum(sizes, self._sizes), sizes)
        return is_resized
