"""The interface between the algorithm and the arithmetic.

The Lagrangian is  sum cost + costate[0].(x - x[0]) + sum costate[k+1].(f(w[k]) - x[k+1])
+ sum multiplier.g,  where w[k] is a stage's state and input. Arrays are [component, stage].
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np

from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.problem import Problem

BAD_STATE = -1.0  # in place of a residual: the state is not finite, and nothing was changed

ACTIVE_SET = 0  # multiplier + g decides whether a constraint is slack, holds or gives way
INTERIOR = 1  # slacks follow from g, and multipliers stay positive
FROZEN = 2  # multipliers and slacks stay as they are


class Figures(ctypes.Structure):
    """The scalars that the algorithm and a kernel exchange."""

    _fields_ = [
        (name, ctypes.c_double)
        for name in (
            # Set by the algorithm
            "mode",  # how an evaluation treats the multipliers: one of the three above
            "barrier",  # the product of a slack and its multiplier at the solution
            "penalty",  # the price of a unit of excess over a soft constraint
            "least_slack",  # INTERIOR's floor under the slack of an input limit
            # Set by each evaluation
            "residual",  # the 2-norm of the KKT conditions; infinite if the model is undefined
            "violation",  # the largest value of a soft constraint, or 0
            "merit",  # the cost; in INTERIOR, with the barrier and the penalty
            "cost_steepness",  # the largest entry of the cost's gradient, given constraints
            "barrier_error",  # in INTERIOR, the distance from this barrier's solution
            # Set by find_direction
            "merit_slope",  # the merit's derivative along the direction
        )
    ]


class Kernel:
    """Holds one iterate. An operation that moves it also evaluates it and returns the residual."""

    OPERATIONS = (
        "evaluate", "prepare", "shift", "predict", "predict_with_parameters", "correct",
        "linearize", "factorize", "find_direction", "try_step",
    )  # fmt: skip

    name: str
    #: The residual at the iterate. Sets the figures, and `command` to the limited first input.
    evaluate: Callable[[], float]
    #: Keeps a copy of the iterate and factorises there. True if all pivots are positive.
    prepare: Callable[[], bool]
    #: Moves the iterate one stage on, expects its new first state, and keeps a copy.
    shift: Callable[[], None]
    #: The paper's prediction for the state, from the prepared factorisation.
    predict: Callable[[], float]
    #: The same, for a change of the parameters too.
    predict_with_parameters: Callable[[], float]
    #: One full Newton step. Where a pivot is not positive, no step and an infinite residual.
    correct: Callable[[], float]
    #: Builds the KKT matrix. The argument runs from 0, Gauss-Newton, to 1, the exact Hessian.
    linearize: Callable[[float], None]
    #: Factorises it, with the argument added to the Hessian's diagonal. True as for prepare.
    factorize: Callable[[float], bool]
    #: Solves for the Newton direction from the iterate.
    find_direction: Callable[[], None]
    #: Runs the model under that direction's feedback law, for a step length from 0 to 1.
    try_step: Callable[[float], float]

    def __init__(self, problem: Problem) -> None:
        self.stage = stage = transcribe(problem)
        self.horizon = stage.horizon
        self.nx, self.nw = stage.state_count, len(stage.variables)
        self.nc = len(stage.constraints)
        self.point_rows = self.nw + self.nx + 4 * self.nc
        self.vector_size = self.nx + 4 * (self.nw - self.nx)

    def _adopt(
        self,
        figures: Figures,
        vectors: np.ndarray,
        parameters: np.ndarray,
        point: np.ndarray,
        kept: np.ndarray,
    ) -> None:
        """Names the parts of a back end's memory. Its series may run past the last stage."""
        stages = self.horizon + 1
        self.figures = figures
        self.state = vectors[: self.nx]
        self.command, self.lower, self.upper, self.max_change = np.split(vectors[self.nx :], 4)
        parameters[-2, 0] = parameters[-1, self.horizon :] = 1
        self._padded_parameters, self._padded_w = parameters[:-2], point[: self.nw]
        self._padded_point = point
        self.point, self.kept = point[:, :stages], kept[:, :stages]
        self.w, self.costate, self.multiplier, self.slack, self.excess, self.headroom = (
            self.parts_of(self.point)
        )

    def parts_of(self, point: np.ndarray) -> list[np.ndarray]:
        return np.split(point, np.cumsum([self.nw, self.nx, self.nc, self.nc, self.nc]))

    def load_parameters(self, values: np.ndarray) -> None:
        self._padded_parameters[:, : self.horizon] = values[:, :-1]
        self._padded_parameters[:, self.horizon :] = values[:, -1:]

    def start_from(self, variables: np.ndarray) -> None:
        """Sets every stage to these variables, and forgets the rest."""
        self._padded_point[:] = 0
        self._padded_w[:] = variables[:, None]
