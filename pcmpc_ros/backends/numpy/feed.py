"""Hands the iterate each state, the last input and the parameters, and confines its command."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import InputLimits
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import RATE

_MUCH = 3.0  # a factor by which a parameter changes before the scales are found anew
_MOST_TURNS = 1e8  # after an absurd reading, more would leave no digits for the angle


class Feed:
    """Attributes:
    table: the parameters from the next step on.
    has_new_values, is_resized: whether this step's are new to the iterate, and by much.
    preview_moves: whether they were renewed for this step, and so will likely move on.
    starts_to_move: whether they were, but not for the last.
    """

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        self._problem, self._iterate, self.table = problem, iterate, problem.definition.table
        self._nominal, self._input_limits = NominalInput(problem), InputLimits(problem)
        self._plant, self._remembered = len(problem.states), list(iterate.stage.remembered)
        assert iterate.stage.around
        iterate.stated_size[:] = self._stated_sizes = np.array(iterate.stage.around.stated_sizes)
        self.reset()

    def reset(self) -> None:
        self.given_nominal: np.ndarray | None = None
        self.nominal_input = self._last_input = np.zeros(len(self._problem.inputs))
        self.has_new_values = self.is_resized = self.preview_moves = self.starts_to_move = False
        self._last_state: np.ndarray | None = None
        self._loaded: np.ndarray | None = None
        # Of each parameter and each input's range: at the last scaling, and at the last step.
        self._sizes, self._last_sizes = np.zeros((2, len(self.table.rows) + len(self._last_input)))
        self._was_changed = np.zeros(len(self._sizes), bool)

    def unwrapped(self, state: np.ndarray) -> np.ndarray:
        state = state.copy()
        if self._last_state is not None:
            for i in self._problem.definition.angles:
                turns = (float(state[i]) - float(self._last_state[i])) / math.tau
                state[i] -= math.tau * round(turns) if abs(turns) < _MOST_TURNS else 0.0
        return state

    def take_in(self, state: np.ndarray, applied_input: np.ndarray | None, is_cold: bool) -> None:
        iterate, is_first = self._iterate, self._last_state is None
        iterate.state[: self._plant] = self._last_state = self.unwrapped(state)
        self._take_parameters(is_first)
        if is_cold:
            self._find_nominal_input(self._last_state)
        if is_cold or self.is_resized:
            self._find_ranges()
        last = self.nominal_input if is_first else self._last_input
        last = last if applied_input is None else applied_input
        # From outside its bounds, an input could not meet both them and its rate limit.
        iterate.state[self._plant :] = np.clip(last, iterate.lower, iterate.upper)[self._remembered]

    def give_command(self) -> np.ndarray:
        """A solver meets the inputs' constraints only to its tolerance, once it has converged."""
        iterate, limited = self._iterate, self._remembered
        lower, upper = iterate.lower.copy(), iterate.upper.copy()
        last, change = iterate.state[self._plant :], iterate.max_change[limited]
        reach = np.clip([last - change, last + change], lower[limited], upper[limited])
        lower[limited], upper[limited] = reach
        self._last_input = self._input_limits.nearest(
            iterate.command.copy(),
            iterate.stated[:, 0],
            (lower, upper),
            iterate.typical[iterate.nx :],
        )
        return self._last_input.copy()

    def _take_parameters(self, is_first: bool) -> None:
        """It goes by the values alone, so that a replay takes the same path."""
        iterate, table = self._iterate, self.table
        has_changed = self._loaded is None or not np.array_equal(table.values, self._loaded)
        self.has_new_values, self.is_resized = has_changed or self.preview_moves, False
        self.starts_to_move = has_changed and not self.preview_moves
        self.preview_moves = has_changed and not is_first
        if self.has_new_values:
            iterate.stated[:] = self._loaded = table.values
            iterate.lower[:], iterate.upper[:] = table.input_bounds()
            iterate.max_change[:] = table.limits[RATE, self._plant :, 0] * self._problem.sample_time
            self.is_resized = self._compare_sizes(is_first)

    def _compare_sizes(self, is_first: bool) -> bool:
        """One that moves at every step, as a goal or a load does, may pass near zero at will."""
        sizes = np.append(
            np.abs(self.table.values[:, 0]), self._iterate.upper - self._iterate.lower
        )
        is_changed, self._last_sizes = sizes != self._last_sizes, sizes
        is_moving, self._was_changed = is_changed & self._was_changed, is_changed & (not is_first)
        has_shrunk = (self._sizes > _MUCH * sizes) & is_changed & ~is_moving
        if is_resized := bool((has_shrunk | (sizes > _MUCH * self._sizes)).any()):
            self._sizes = np.where(is_moving, np.maximum(sizes, self._sizes), sizes)
        return is_resized

    def _find_nominal_input(self, state: np.ndarray) -> None:
        given, limits = self.given_nominal, self._input_limits
        nominal = self._nominal.stated(state, self.table) if given is None else given
        self.nominal_input = limits.confined(nominal, self.table) if limits else nominal

    def _find_ranges(self) -> None:
        """The scales and prices need an input's range, however that is limited."""
        iterate, limits = self._iterate, self._input_limits
        if limits:
            inside = limits.confined(self.nominal_input, self.table)
            widths = limits.widths(inside, self.table.values[:, 0])
            found = np.where(widths < iterate.upper - iterate.lower, widths, 0.0)
            stated = self._stated_sizes[iterate.nx :]
            iterate.stated_size[iterate.nx :] = np.where(stated != 0, stated, found)
