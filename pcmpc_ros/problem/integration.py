"""The discretisation: one table of coefficients, and the model as plain Python functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcmpc_ros.problem.functions import lambdify
from pcmpc_ros.problem.statement import Problem


@dataclass(frozen=True)
class Scheme:
    """One substep: k[i] = f(x + offsets[i] k[i-1], u), then x <- carry x + sum weights[i] k[i]."""

    offsets: tuple[float, ...]
    weights: tuple[float, ...]
    carry: float
    substeps: int

    def advance(
        self, dynamics: Callable[[np.ndarray], np.ndarray], state: np.ndarray, share: float = 1.0
    ) -> np.ndarray:
        """The state after a share of one period. Discrete dynamics are interpolated."""
        for _ in range(self.substeps):
            after, slope = (1 - share * (1 - self.carry)) * state, state
            for offset, weight in zip(self.offsets, self.weights, strict=True):
                slope = dynamics(state + share * offset * slope if offset else state)
                after = after + share * weight * slope
            state = after
        return state


def scheme_of(problem: Problem) -> Scheme:
    h = problem.sample_time / problem.substeps
    if problem.integrator == "rk4":
        return Scheme((0.0, h / 2, h / 2, h), (h / 6, h / 3, h / 3, h / 6), 1.0, problem.substeps)
    if problem.integrator == "euler":
        return Scheme((0.0,), (h,), 1.0, problem.substeps)
    return Scheme((0.0,), (1.0,), 0.0, 1)


class NumericModel:
    """The dynamics and the stage cost at one point. Undefined values come out as NaN."""

    def __init__(self, problem: Problem) -> None:
        form = problem.definition.symbolic
        arguments = (form.states, form.inputs, form.parameters)
        self._dynamics = lambdify(arguments, form.dynamics)
        self._stage_cost = lambdify(arguments, [form.stage_cost])
        self._scheme = scheme_of(problem)

    def dynamics(self, state: np.ndarray, command: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array(self._dynamics(state, command, values), dtype=float)

    def stage_cost(self, state: np.ndarray, command: np.ndarray, values: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(self._stage_cost(state, command, values)[0])

    def advance(
        self, state: np.ndarray, command: np.ndarray, values: np.ndarray, periods: float = 1.0
    ) -> np.ndarray:
        """The state after this many sample times, in steps of at most one."""
        steps = math.ceil(periods - 1e-6)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                state = self._scheme.advance(
                    lambda x: self.dynamics(x, command, values), state, periods / steps
                )
        return state
