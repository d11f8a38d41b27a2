"""The arrays that the NumPy back end works on. They are [component, stage].

The Lagrangian is  sum cost + costate[0].(x - x[0]) + sum costate[k+1].(f(w[k]) - x[k+1])
+ sum multiplier.g,  where w[k] is a stage's state and input. Sizes are in the root of the cost's
unit: docs/method.md explains them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.problem import Problem

INDEFINITE, UNSETTLED, SETTLED = -1, 0, 1  # how a solve of the subproblem ends
# Floors far below any unit's range, so that no quotient or square of one overflows.
NO_SIZE = 1e-100  # a size that counts as none
LEAST_NORM = 1e-140
LEAST_GIVE = 1e-280  # a variance, so the square of that


@dataclass
class Figures:
    is_scaled: bool = False  # whether the residual is relative
    tolerance: float = 1e-4
    is_ahead: bool = False  # whether the iterate has been shifted for this step
    # Set by rescale, and kept up from step to step
    input_range: float = math.inf  # the size of the narrowest input range
    range_share: float = 1.0  # how many times its motion an input's range may count
    memory: float = 0.0  # the recent plans' motion
    last_motion: float = 0.0
    # Set by each evaluation
    residual: float = 0.0  # infinite if the model is undefined
    error: float = 0.0  # the residual before it is made relative
    cost: float = 0.0
    violation: float = 0.0  # the largest of a firm constraint, in the residual's measure
    motion: float = 0.0  # how far the plan moves its inputs
    size: float = 0.0  # what the residual is relative to


class Workspace:
    def __init__(self, problem: Problem) -> None:
        self.stage = stage = transcribe(problem)
        self.horizon, self.figures = stage.horizon, Figures()
        self.nx, self.nw = nx, nw = stage.state_count, len(stage.variables)
        self.nc = nc = len(stage.constraints)
        self.is_equality = np.array([row.is_equality for row in stage.rows], dtype=bool)[:, None]

        self.state, self.command = np.zeros(nx), np.zeros(nw - nx)
        self.lower, self.upper, self.max_change = np.zeros((3, nw - nx))  # of the first input
        self.stated_size = np.zeros(nw)  # by the user, or 0
        self.typical = np.zeros(nw)  # how far each variable moves for a unit of size
        self.steepness = np.zeros(nw)  # the size of a unit of error in it
        self.metric = np.zeros(nw)  # what damping adds to the Hessian
        self.outlook = np.zeros((2, nx))  # the last plan's first two states

        stages = self.horizon + 1
        self.parameters = np.zeros((len(stage.parameters), stages))
        self.parameters[-2, 0] = self.parameters[-1, -1] = 1
        stated = len(problem.parameters)
        self.stated, self.directions = self.parameters[:stated], self.parameters[stated:-2]
        # The iterate, its copies from before the step and before a line search, and its change.
        self.point, self.kept, self.origin, self.direction = np.zeros((4, nw + nx + nc, stages))
        self.w, self.costate, self.multiplier = self.parts_of(self.point)
        self.defect, self.defect_weight = np.zeros((2, nx, stages))
        self.gradient, self.cost_gradient = np.zeros((2, nw, stages))
        self.variance = np.zeros((nw, stages))  # the square of `typical`, stage by stage
        self.constraint, self.violation_weight = np.zeros((2, nc, stages))
        # A constraint's variance, its inverse with a limit, and its largest multiplier.
        self.reach, self.firmness, self.price = np.zeros((3, nc, stages))
        # In the subproblem, multiplier = force + stiffness * change, and the value is `expected`.
        self.stiffness, self.force, self.expected = np.zeros((3, nc, stages))
        self.forget_scales()

    def parts_of(self, point: np.ndarray) -> list[np.ndarray]:
        return np.split(point, [self.nw, self.nw + self.nx])

    def start_from(self, inputs: np.ndarray) -> None:
        """Sets every stage to the state and these inputs, and forgets the multipliers."""
        self.point[:] = 0
        self.w[:] = np.append(self.state, inputs)[:, None]

    def breach(self, values: np.ndarray | None = None) -> np.ndarray:
        """By how much each constraint is violated, at the iterate or with these values."""
        g = self.constraint if values is None else values
        return np.where(self.is_equality, np.abs(g), np.maximum(g, 0.0))

    def penalty(self, first_row: int) -> float:
        """What the violations cost at their prices, from this constraint on."""
        price, rows = self.price.copy(), list(self.stage.on_inputs)
        # Their own prices are only meant never to be reached.
        price[rows] = 2 * np.abs(self.multiplier[rows]).max(axis=1, keepdims=True)
        return float(np.nansum((price * self.breach())[first_row:]))

    def forget_scales(self) -> None:
        figures = self.figures
        self.typical[:] = self.steepness[:] = self.metric[:] = self.variance[:] = 1
        self.price[:] = figures.input_range = np.inf
        figures.range_share, figures.memory, figures.last_motion = 1, 0, 0
