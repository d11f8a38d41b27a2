"""Typical sizes and prices in NumPy. csrc/scales.h and prices.h explain the method."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.kernel.numpy_subproblem import Subproblem

_SAMPLES = 8
_MOST_GROWTH = 1e4
_FIRST_PRICE, _PRICE_STEP, _LAST_PRICE = 30.0, 30.0, 3e4
_INPUTS_PRICE = 1e3
_SLIGHT = 0.01


def motion(kernel: Kernel) -> float:
    inputs = kernel.w[kernel.nx :, :-1]
    changes = np.abs(inputs - inputs[:, :1]).max(axis=1) + 0.01 * np.abs(inputs[:, 0])
    return float((changes / kernel.typical[kernel.nx :]).max())


def _scatter(shape: tuple[int, ...]) -> np.ndarray:
    index = (np.arange(np.prod(shape), dtype=np.uint32) + np.uint32(1)) * np.uint32(2654435761)
    index = (index ^ index >> np.uint32(15)) * np.uint32(2246822519)
    return (((index ^ index >> np.uint32(13)) / 2**32 - 0.5) * np.sqrt(12)).reshape(shape)


def _input_ranges(kernel: Kernel) -> np.ndarray:
    stated = kernel.stated_size[kernel.nx :]
    limited = np.minimum(kernel.upper - kernel.lower, 2 * kernel.horizon * kernel.max_change)
    return np.where(stated != 0, stated, limited)


def _pivots(kernel: Kernel, subproblem: Subproblem) -> np.ndarray:
    riccati, jacobian, nx = subproblem.riccati, subproblem.jacobian, kernel.nx
    hessian, floors, eye = subproblem.hessian, np.zeros(kernel.nw), np.eye(kernel.nw)
    for is_last in (False, True):
        if not riccati.factorize(hessian + floors * eye, jacobian, is_lenient=True):
            hessian = np.abs(hessian) * eye
            riccati.factorize(hessian + floors * eye, jacobian, is_lenient=True)
        inverses = riccati.inverse_pivots
        first = inverses[(inverses != 0).argmax(axis=0), range(kernel.nw - nx)]
        pivots = np.where(first > 0, 1 / first, 0.0)
        if is_last:
            break
        riccati.solve(kernel.cost_gradient, kernel.defect)
        through = np.einsum("kiu,ki->uk", jacobian[:, :, nx:], riccati.slope[1:, :nx])
        slopes = np.abs(kernel.cost_gradient[nx:, :-1] + through).max(axis=1)
        ranges, largest = _input_ranges(kernel), np.abs(kernel.w[nx:, :-1]).max(axis=1)
        is_bounded = (ranges > 0) & (ranges < np.inf)
        ranges = np.where(is_bounded, ranges, np.where(largest != 0, largest, 1.0))
        size = kernel.figures.size if kernel.figures.size > 1e-100 else 1.0
        of_slopes = np.where(pivots != 0, 1e-3, 1.0) * slopes / ranges
        least = np.where(slopes + pivots != 0, of_slopes, (size / ranges) ** 2)
        floors[nx:] = np.where((least > pivots) & (is_bounded | (pivots == 0)), least, 0.0)
        if not floors.any():
            break
    return pivots


def _variances(kernel: Kernel, subproblem: Subproblem, pivots: np.ndarray) -> np.ndarray:
    riccati, nx, inverses = subproblem.riccati, kernel.nx, subproblem.riccati.inverse_pivots
    amplitudes = np.sqrt(np.where(inverses > 0, np.minimum(inverses, 100 / pivots), 1 / pivots))
    noise = amplitudes[:, :, None] * _scatter((*inverses.shape, _SAMPLES))
    samples = np.zeros((kernel.horizon + 1, kernel.nw, _SAMPLES))
    for k in range(kernel.horizon):
        samples[k] = riccati.with_feedback(k, samples[k, :nx], noise[k])
        samples[k + 1, :nx] = subproblem.jacobian[k] @ samples[k]
    variances = np.mean(samples**2, axis=2).T
    most = _MOST_GROWTH * variances[:, : kernel.horizon // 4 + 2].max(axis=1, keepdims=True)
    return np.where((most > 0) & (variances > most), most, variances)


def rescale(kernel: Kernel, subproblem: Subproblem) -> None:
    """The subproblem must have been posed with the cost's own Hessian."""
    figures, nx, riccati = kernel.figures, kernel.nx, subproblem.riccati
    riccati.least_pivots[:] = 0
    variances = _variances(kernel, subproblem, _pivots(kernel, subproblem))
    size = min(figures.input_range, max(figures.size, np.sqrt(abs(figures.cost))))
    size = size if 1e-100 < size < np.inf else 1.0
    is_state, largest = np.arange(kernel.nw) < nx, np.abs(kernel.w).max(axis=1)
    curvature = np.where(is_state, np.abs(np.einsum("kii->ki", riccati.factor)).max(axis=0), 0.0)
    typical = np.sqrt(variances.mean(axis=1))
    unmoved = np.where(curvature != 0, curvature**-0.5, np.where(largest != 0, largest, 1.0) / size)
    typical = np.where(is_state & (typical == 0), 1e-3 * unmoved, typical)
    least = 1 / np.maximum(typical, is_state * 1e-6 * largest / size)
    stated = np.where(is_state & (kernel.stated_size != 0), size / kernel.stated_size, 0.0)
    steepness = np.max([np.sqrt(curvature), least, stated], axis=0)
    if np.isfinite(np.sum(variances) + np.sum(typical + steepness)):
        before = motion(kernel)
        kernel.typical[:], kernel.steepness[:], kernel.variance[:] = typical, steepness, variances
        kernel.metric[:] = np.minimum(np.where(is_state, curvature, np.inf), typical**-2)
        ratio = motion(kernel) / before if before > 0 else 0.0
        figures.memory, figures.last_motion = ratio * figures.memory, ratio * figures.last_motion
    else:
        kernel.variance[:] = kernel.typical[:, None] ** 2
    ranges = _input_ranges(kernel) / kernel.typical[nx:]
    figures.input_range = ranges[ranges > 0].min(initial=np.inf)
    figures.range_share = 10 if (ranges == np.inf).any() else 100
    riccati.least_pivots[:] = 1e-12 * kernel.steepness[nx:] ** 2


def set_prices(kernel: Kernel, how: str) -> bool:
    """`how` is "renew", "limit", "reset" or "raise". Returns whether it did anything."""
    figures, rows = kernel.figures, slice(kernel.stage.hard_count, kernel.stage.firm_count)
    broken, price, held = kernel.breach()[rows], kernel.price[rows], np.abs(kernel.multiplier[rows])
    reaches = np.sqrt(kernel.reach[rows])
    reach, worst = (each.max(axis=1, keepdims=True) for each in (reaches, broken))
    at_most = figures.input_range if figures.range_share > 10 else np.inf
    slope = np.abs(kernel.typical[:, None] * kernel.cost_gradient).max()
    needed = np.maximum(slope, np.where(reach > 0, worst / reach, 0.0))
    effort = np.maximum(figures.size, np.minimum(at_most, needed))
    span = np.maximum(effort * reach, worst / 100)
    unit = np.where(span > 0, np.maximum(effort, slope) * effort / span, 0.0)
    authority, allowance = effort * reaches, figures.tolerance * figures.size
    is_slight = np.minimum(broken, authority) < _SLIGHT * np.maximum(effort * reach, broken)
    unavoidable = np.where(broken > authority, broken, 0.0).max(axis=1, keepdims=True)
    excused = is_slight & (broken < 2 * unavoidable)
    gives_way = (held >= 0.999 * price) & (
        broken**2 * kernel.firmness[rows] > allowance * allowance
    )
    on_inputs = np.isin(range(kernel.nc), kernel.stage.on_inputs)
    if how == "raise":
        if not (
            gives_way & ~excused & ~on_inputs[rows, None] & (price < _LAST_PRICE * unit / 2)
        ).any():
            return False
        price = np.where(excused, price, _PRICE_STEP * price)
        for own in (own for row, own in kernel.stage.cones if on_inputs[row]):
            kernel.multiplier[own] *= _PRICE_STEP
        kernel.multiplier[on_inputs] *= _PRICE_STEP
    elif how == "renew":
        needed = np.where(gives_way, ~excused * held, 5 * held).max(axis=1, keepdims=True)
        price = np.where(excused & gives_way, 0.0, needed)
    least = _FIRST_PRICE * unit * np.where(reach > 0, 10 * reaches / reach, 1.0).clip(_SLIGHT, 1)
    kernel.price[rows] = least if how == "reset" else np.clip(price, least, _LAST_PRICE * unit)
    kernel.price[on_inputs] = (_INPUTS_PRICE * kernel.horizon * _LAST_PRICE * unit)[on_inputs[rows]]
    return True
