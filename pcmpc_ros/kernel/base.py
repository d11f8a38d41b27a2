"""The interface between the algorithm and the arithmetic.

The Lagrangian is  sum cost + costate[0].(x - x[0]) + sum costate[k+1].(f(w[k]) - x[k+1])
+ sum multiplier.g,  where w[k] is a stage's state and input. Arrays are [component, stage].
Sizes are in the root of the cost's unit: docs/method.md explains them.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import get_type_hints

import numpy as np

from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.problem import Problem

# In place of a residual:
BAD_STATE = -1.0  # the state is not finite, and nothing was changed
NOT_SETTLED = -2.0  # the active set was not the right one, so no step was taken

INDEFINITE, UNSETTLED, SETTLED = -1, 0, 1  # how a solve of the subproblem ends


class Figures(ctypes.Structure):
    """The scalars that the algorithm and a kernel exchange."""

    _fields_ = [
        (name, ctypes.c_double)
        for name in (
            # Set by the algorithm
            "is_scaled",  # whether the residual is relative
            "tolerance",
            "preview_moves",  # whether a shift moves the parameters too
            "is_ahead",  # whether the iterate has been shifted for this step
            # Set by rescale, and kept up from step to step
            "input_range",  # the size of the narrowest input range
            "range_share",  # how many times its motion an input's range may count
            "memory",  # the recent plans' motion
            "last_motion",
            # Set by each evaluation
            "residual",  # infinite if the model is undefined
            "error",  # the residual before it is made relative
            "cost",
            "violation",  # the largest of a firm constraint, in the residual's measure
            "motion",  # how far the plan moves its inputs
            "size",  # what the residual is relative to
        )
    ]


class Kernel:
    """Holds one iterate. An operation that moves it also evaluates it and returns the residual."""

    name: str
    #: The residual at the iterate. Sets the figures, and `command` to the limited first input.
    evaluate: Callable[[], float]
    #: Moves the iterate one stage on, expects its new first state, and keeps a copy.
    shift: Callable[[], None]
    #: Keeps a copy of the iterate and factorises there. True if all pivots are positive.
    prepare: Callable[[], int]
    #: The same, but one stage on if the plant is following the plan.
    prepare_nearest: Callable[[], int]
    #: The paper's prediction for the state, from the prepared factorisation.
    predict: Callable[[], float]
    #: One full Newton step. Where a pivot is not positive, no step and an infinite residual.
    correct: Callable[[], float]
    #: The same with the last linearisation, from an iterate that has been evaluated.
    refine: Callable[[], float]

    #: Builds the subproblem. The argument runs from 0, Gauss-Newton, to 1, the exact Hessian.
    linearize: Callable[[float], None]
    #: Adds this multiple of `metric` to its Hessian, and guesses the active set anew.
    damp: Callable[[float], None]
    #: Solves it for the active set at hand: INDEFINITE, UNSETTLED or SETTLED.
    solve: Callable[[], int]
    #: Changes the active set as that solution asks. Returns the number of changes.
    switch: Callable[[], int]
    start_interior: Callable[[], None]
    #: Returns how far the interior point still is from the solution, or -1 if indefinite.
    interior_step: Callable[[], float]
    #: Takes the active set that the interior point is heading for.
    leave_interior: Callable[[], None]
    #: Moves the iterate to the subproblem's solution.
    take_step: Callable[[], float]

    #: Starts a line search towards it. Returns the change of the merit that it predicts.
    begin_search: Callable[[], float]
    merit: Callable[[], float]
    #: Moves this share of the way from where the search began.
    try_step: Callable[[float], float]
    #: Runs the model along the iterate, under the last factorisation's feedback law.
    #: The argument is the share that stays of the defects where the search began.
    roll_out: Callable[[float], float]

    #: Finds the variables' typical sizes at an iterate that has been evaluated.
    rescale: Callable[[], float]
    #: For the next step: prices that the last multipliers fit under.
    renew_prices: Callable[[], int]
    #: Brings the prices between the first and the last, for the present sizes.
    limit_prices: Callable[[], int]
    reset_prices: Callable[[], int]
    #: Raises them, if a constraint gives way that a higher price may hold. True if it did.
    raise_prices: Callable[[], int]

    def __init__(self, problem: Problem) -> None:
        self.stage = stage = transcribe(problem)
        self.horizon = stage.horizon
        self.nx, self.nw = nx, nw = stage.state_count, len(stage.variables)
        self.nc = nc = len(stage.constraints)
        self.is_equality = np.array([row.is_equality for row in stage.rows], dtype=bool)[:, None]
        self._vector_sizes = [nx, *[nw - nx] * 4, *[nw] * 4, 2 * nx]
        self._series_sizes = [len(stage.parameters), *[nw + nx + nc] * 4, nx, nx, *[nw] * 3]
        self._series_sizes += [nc] * 8

    def _adopt(self, figures: Figures, vectors: np.ndarray, series: np.ndarray) -> None:
        """Names the parts of a back end's memory. Its series may run past the last stage."""
        self.figures = figures
        (
            self.state,
            self.command,
            self.lower,  # these three limit the first input
            self.upper,
            self.max_change,
            self.stated_size,  # by the user, or 0
            self.typical,  # how far each variable moves for a unit of size
            self.steepness,  # the size of a unit of error in it
            self.metric,
            outlook,
        ) = np.split(vectors, np.cumsum(self._vector_sizes[:-1]))
        self.outlook = outlook.reshape(2, -1)  # the last plan's first two states
        padded = np.split(series, np.cumsum(self._series_sizes[:-1]))
        (
            self.parameters,
            self.point,
            self.kept,
            self.origin,
            self.direction,
            self.defect,
            self.defect_weight,
            self.gradient,
            self.cost_gradient,
            self.variance,  # the square of `typical`, stage by stage
            self.constraint,
            self.reach,  # the same for a constraint's value
            self.firmness,  # its inverse, with a limit
            self.price,  # the largest multiplier
            self.violation_weight,
            self.stiffness,  # in the subproblem, multiplier = force + stiffness * change
            self.force,
            self.expected,  # the constraints' values at the subproblem's solution
        ) = (each[:, : self.horizon + 1] for each in padded)
        stated = len(self.parameters) - 2 - (self.nc - self.stage.limit_count)
        self.directions = self.parameters[stated:-2]  # of the cones
        padded[0][-2, 0] = padded[0][-1, self.horizon :] = 1
        self._padded_parameters, self._padded_point = padded[0][:stated], padded[1]
        self.w, self.costate, self.multiplier = self.parts_of(self.point)
        self.forget_scales()

    def parts_of(self, point: np.ndarray) -> list[np.ndarray]:
        return np.split(point, [self.nw, self.nw + self.nx])

    def load_parameters(self, values: np.ndarray) -> None:
        self._padded_parameters[:, : self.horizon] = values[:, :-1]
        self._padded_parameters[:, self.horizon :] = values[:, -1:]

    def start_from(self, variables: np.ndarray) -> None:
        """Sets every stage to these variables, and forgets the multipliers."""
        self._padded_point[:] = 0
        self._padded_point[: self.nw] = variables[:, None]

    def breach(self, values: np.ndarray | None = None) -> np.ndarray:
        """By how much each constraint is violated, at the iterate or with these values."""
        g = self.constraint if values is None else values
        return np.where(self.is_equality, np.abs(g), np.maximum(g, 0.0))

    def penalty(self, first_row: int) -> float:
        """What the violations cost at their prices, from this constraint on."""
        price, rows = self.price.copy(), list(self.stage.on_inputs)
        # Their own prices are only meant never to be reached.
        price[rows] = 2 * np.abs(self.multiplier[rows]).max(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            return float(np.nansum((price * self.breach())[first_row:]))

    def forget_scales(self) -> None:
        figures = self.figures
        self.typical[:] = self.steepness[:] = self.metric[:] = self.variance[:] = 1
        self.price[:] = figures.input_range = np.inf
        figures.range_share, figures.memory, figures.last_motion = 1, 0, 0


OPERATIONS = {name: kind for name, kind in get_type_hints(Kernel).items() if name != "name"}
