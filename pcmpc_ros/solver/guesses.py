"""Makes a whole iterate from a plan that the user has guessed, or half of one."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.kernel.base import Kernel

_FITS, _PROBE = 3, 1e-6  # of inputs to guessed states, and a share of their range


@np.errstate(invalid="ignore")
def central(kernel: Kernel, inputs: np.ndarray) -> np.ndarray:
    """Those that are on a bound go to the middle of their range."""
    lower, upper = kernel.lower, kernel.upper
    moves = ((inputs <= lower) | (inputs >= upper)) & (upper - lower < math.inf)
    return inputs + np.where(moves, np.where(inputs <= lower, 0.5, -0.5) * (upper - lower), 0)


def place_plan(
    kernel: Kernel, states: np.ndarray | None, inputs: np.ndarray | None, nominal: np.ndarray
) -> None:
    """With no states, it runs the model. With no inputs, it fits them to the states."""
    nx, plant = kernel.nx, len(kernel.stage.dynamics)
    kernel.start_from(np.concatenate([kernel.state, central(kernel, nominal)]))
    kernel.forget_scales()
    if states is not None:
        kernel.w[:plant, 1:] = states[1:].T
    if inputs is None:
        for _ in range(_FITS):
            _fit_inputs(kernel)
    else:
        kernel.w[nx:, :-1] = np.clip(inputs, kernel.lower, kernel.upper).T
    kernel.w[plant:nx, 1:] = kernel.w[nx:, :-1][list(kernel.stage.remembered)]
    for stage in range(1, kernel.horizon + 1) if states is None else ():
        kernel.evaluate()
        kernel.w[:nx, stage:] = (kernel.w[:nx, stage] + kernel.defect[:, stage])[:, None]
    kernel.evaluate()
    kernel.figures.size = 0  # it is in no unit yet
    kernel.rescale()


@np.errstate(all="ignore")
def _fit_inputs(kernel: Kernel) -> None:
    """A Gauss-Newton step of each stage's inputs, towards its next state."""
    plant, inputs, slopes = len(kernel.stage.dynamics), kernel.w[kernel.nx :, :-1], []
    sizes = np.where(kernel.upper - kernel.lower < math.inf, kernel.upper - kernel.lower, 1.0)
    kernel.evaluate()
    misses = kernel.defect[:plant, 1:].copy()
    for row, size in zip(inputs, sizes, strict=True):
        row += _PROBE * size
        kernel.evaluate()
        row -= _PROBE * size
        slopes.append((kernel.defect[:plant, 1:] - misses) / _PROBE)
    if np.isfinite(slopes).all():
        steps = np.linalg.pinv(np.transpose(slopes), 1e-4) @ misses.T[:, :, None]
        inputs[:] = np.clip(inputs.T - steps[:, :, 0] * sizes, kernel.lower, kernel.upper).T
