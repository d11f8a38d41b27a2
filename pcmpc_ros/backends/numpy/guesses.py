"""First iterates: the plan that stays put, plans that swing, and one that the user has guessed."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.numpy.workspace import NO_SIZE

_FITS = 3  # of inputs to guessed states
_RIDGE = 1e-8  # of the squared slopes, so that an input with no effect stays
FIRST_INPUTS = (0.0, 0.1, -0.1)  # the model may be undefined at the very nominal input


def first_input(iterate: Iterate, nominal: np.ndarray, aside: float = 0.0) -> np.ndarray:
    """The nominal input within its bounds, moved by this share of its size."""
    lower, upper = iterate.lower, iterate.upper
    first = np.clip(nominal, lower, upper)
    return np.clip(
        first + aside * np.where(first != 0, np.abs(first), _ranges(iterate)), lower, upper
    )


def central(iterate: Iterate, inputs: np.ndarray) -> np.ndarray:
    """Those that are on a bound go to the middle of their range."""
    lower, upper = iterate.lower, iterate.upper
    moves = ((inputs <= lower) | (inputs >= upper)) & (upper - lower < math.inf)
    return inputs + np.where(moves, np.where(inputs <= lower, 0.5, -0.5) * (upper - lower), 0)


def large_change(iterate: Iterate) -> float:
    """The size of a large change of the inputs, even where the plan is at rest."""
    figures = iterate.figures
    size = max(figures.size, math.sqrt(abs(figures.cost) / iterate.horizon))
    return float(min(size if size > NO_SIZE else 1.0, figures.input_range))


def place_swing(iterate: Iterate, inputs: np.ndarray, swing: float, half_waves: int) -> None:
    """The inputs swing round these by a share of their size. With none, the plan stays put."""
    iterate.start_from(inputs)
    iterate.forget_scales()
    _find_first_scales(iterate)
    if swing:
        wave = np.cos(np.pi * half_waves * np.linspace(0, 1, iterate.horizon + 1))
        sizes = iterate.typical[iterate.nx :] * np.resize([1, -1], len(inputs))
        iterate.w[iterate.nx :] += swing * large_change(iterate) * np.outer(sizes, wave)
        iterate.roll_out(0.0)


def place_plan(
    iterate: Iterate, states: np.ndarray | None, inputs: np.ndarray | None, first: np.ndarray
) -> None:
    """With no states, it runs the model. With no inputs, it fits them to the states."""
    nx, plant = iterate.nx, len(iterate.stage.dynamics)
    iterate.start_from(central(iterate, first))
    iterate.forget_scales()
    if states is not None:
        iterate.w[:plant, 1:] = states[1:].T
    if inputs is None:
        for _ in range(_FITS):
            _fit_inputs(iterate)
    else:
        iterate.w[nx:, :-1] = np.clip(inputs, iterate.lower, iterate.upper).T
    iterate.w[plant:nx, 1:] = iterate.w[nx:, :-1][list(iterate.stage.remembered)]
    if states is None:
        for k in range(iterate.horizon):
            iterate.w[:nx, k + 1] = iterate.stages.advance(k, iterate.w[:, k])
    _find_first_scales(iterate)


def _ranges(iterate: Iterate) -> np.ndarray:
    """Each input's, or 1 where it has none."""
    return np.where(iterate.upper - iterate.lower < math.inf, iterate.upper - iterate.lower, 1.0)


def _find_first_scales(iterate: Iterate) -> None:
    iterate.evaluate()
    iterate.figures.size = 0  # it is in no unit yet
    iterate.rescale()


def _fit_inputs(iterate: Iterate) -> None:
    """A Gauss-Newton step of each stage's inputs, towards its next state."""
    nx, plant, sizes = iterate.nx, len(iterate.stage.dynamics), _ranges(iterate)
    iterate.evaluate()
    for k, jacobian in enumerate(iterate.jacobian):
        slopes = jacobian[:plant, nx:] * sizes
        squares, pull = slopes.T @ slopes, slopes.T @ iterate.defect[:plant, k + 1]
        if 0 < squares.trace() < math.inf and np.isfinite(pull).all():
            step = np.linalg.solve(squares + _RIDGE * squares.trace() * np.eye(len(sizes)), pull)
            inputs = iterate.w[nx:, k]
            inputs[:] = np.clip(inputs - step * sizes, iterate.lower, iterate.upper)
