"""All that a Controller asks of a back end."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.backends.result import Step
from pcmpc_ros.problem.parameters import ParameterTable

METHODS = ("pc", "shift", "lookahead")
COLD_CORRECTIONS = 500  # at least, since a first plan starts far off and is made only once
MOST_CORRECTIONS = 10**9  # that an int of C holds, with room to add
REUSES = 15  # further steps that a factorisation may serve
#: An array of this very type can go to a back end with no copy.
DOUBLE = np.dtype(float)


def cold_corrections_for(corrections: int) -> int:
    """The most in a cold start, where a warm step may make so many."""
    return max(COLD_CORRECTIONS, corrections)


class Options(NamedTuple):
    method: str
    tolerance: float
    is_scaled: bool
    is_timed: bool  # whether a descent is expected to be spread over many steps


class Allowance(NamedTuple):
    """The most work of one call. After its seconds, no further correction begins."""

    corrections: int
    cold_corrections: int
    step_seconds: float = math.inf
    prepare_seconds: float = math.inf
    reuses: int = REUSES


class Insight(NamedTuple):
    """A look inside, for warnings and for the theory. No command depends on it."""

    costates: np.ndarray  # stage, state
    state_sizes: np.ndarray  # the error in each state that would make a residual of one
    scalings: int  # since the reset, outside recoveries
    recoveries: int  # since the reset: the times that full steps did not suffice


class Backend(ABC):
    """It takes arrays of the right shapes. Only a state may hold numbers that are not finite."""

    name: str

    @property
    @abstractmethod
    def table(self) -> ParameterTable:
        """The parameters from the next step on."""

    @abstractmethod
    def set_table(self, table: ParameterTable) -> None: ...

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Changes all of them, or none and says why."""
        self.set_table(self.table.changed(values))

    @abstractmethod
    def allow(self, allowance: Allowance) -> None: ...

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def set_guess(self, states: np.ndarray | None, inputs: np.ndarray | None) -> None: ...

    @abstractmethod
    def set_nominal_input(self, nominal: np.ndarray) -> None:
        """Cold starts begin with this, in place of the model's own, until a reset."""

    @abstractmethod
    def unwrapped(self, state: np.ndarray) -> np.ndarray:
        """The state, with each angle moved by whole turns to lie nearest its last value."""

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def step(self, state: np.ndarray, applied_input: np.ndarray | None) -> Step | None:
        """None if the state is not finite. Then nothing has changed."""

    @abstractmethod
    def has_plan(self) -> bool: ...

    @abstractmethod
    def plan(self) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def insight(self) -> Insight: ...
