"""Typical sizes and prices in NumPy. csrc/scales.h and prices.h explain the method."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from pcmpc_ros.backends.numpy.subproblem import Subproblem
from pcmpc_ros.backends.numpy.workspace import NO_SIZE, Workspace

_SAMPLES = 8  # of noise on the inputs, from which the states' variances are taken
_MOST_GROWTH = 1e4  # of a variance, after the first quarter of the horizon
_FIRST_PRICE, _PRICE_STEP, _LAST_PRICE = 30.0, 30.0, 3e4  # times the cost's own slope
_INPUTS_PRICE = (
    1e3  # times the last price and the horizon, so that an input's limit never gives way
)
_SLIGHT = 0.01  # of what the inputs can do to a constraint over the horizon
_STEADY_SHARE = 0.01  # of an input, which counts as motion even where the plan holds it still
_SLOPE_SHARE = 1e-3  # of an input's slope over its range: a cost with less curvature is linear
_MOST_NOISE = 100  # times the first stage's variance, for an input that is cheap at a later one
_UNMOVED_SHARE = 1e-3  # of a state's own size: the typical one, where no input moves it
_LEAST_TYPICAL = 1e-6  # of a state's value, so that its rounding is no measure
_LEAST_PIVOT = 1e-12  # of an input's squared steepness: a pivot under it is rounding
_BOUNDED_SHARE = 100  # the problem's size is at most so many times the inputs' motion
_UNBOUNDED_SHARE = 10  # the same, where an input has no range
_MOST_SPANS = 100  # in the worst violation, so that one out of the inputs' reach has a price
_AT_PRICE = 0.999  # of its price: a multiplier that has come so near gives way
_PRICE_MARGIN = 5  # times the last multipliers, so that the next ones fit under the price
_FULL_REACH = 10  # a stage that the inputs reach so many times less than the best is cheaper


class Pricing(Enum):
    RENEW = auto()  # for the next step: prices that the last multipliers fit under
    LIMIT = auto()  # between the first and the last, for the present sizes
    RESET = auto()  # the first
    RAISE = auto()  # if a constraint gives way that a higher price may hold


def motion(ws: Workspace) -> float:
    inputs = ws.w[ws.nx :, :-1]
    changes = np.abs(inputs - inputs[:, :1]).max(axis=1) + _STEADY_SHARE * np.abs(inputs[:, 0])
    return float((changes / ws.typical[ws.nx :]).max())


def scatter(index: np.ndarray) -> np.ndarray:
    """Evenly spread between -0.5 and 0.5, and the same on every machine."""
    index = (index.astype(np.uint32) + np.uint32(1)) * np.uint32(2654435761)
    index = (index ^ index >> np.uint32(15)) * np.uint32(2246822519)
    return (index ^ index >> np.uint32(13)) / 2**32 - 0.5


def _input_ranges(ws: Workspace) -> np.ndarray:
    stated = ws.stated_size[ws.nx :]
    limited = np.minimum(ws.upper - ws.lower, 2 * ws.horizon * ws.max_change)
    return np.where(stated != 0, stated, limited)


def _pivots(ws: Workspace, subproblem: Subproblem) -> np.ndarray:
    riccati, jacobian, nx = subproblem.riccati, subproblem.jacobian, ws.nx
    hessian, floors, eye = subproblem.hessian, np.zeros(ws.nw), np.eye(ws.nw)
    for is_last in (False, True):
        if not riccati.factorize(hessian + floors * eye, jacobian, is_lenient=True):
            hessian = np.abs(hessian) * eye
            riccati.factorize(hessian + floors * eye, jacobian, is_lenient=True)
        inverses = riccati.inverse_pivots
        first = inverses[(inverses != 0).argmax(axis=0), range(ws.nw - nx)]
        pivots = np.where(first > 0, 1 / first, 0.0)
        if is_last:
            break
        riccati.solve(ws.cost_gradient, ws.defect)
        through = np.einsum("kiu,ki->uk", jacobian[:, :, nx:], riccati.slope[1:, :nx])
        slopes = np.abs(ws.cost_gradient[nx:, :-1] + through).max(axis=1)
        ranges, largest = _input_ranges(ws), np.abs(ws.w[nx:, :-1]).max(axis=1)
        is_bounded = (ranges > 0) & (ranges < np.inf)
        ranges = np.where(is_bounded, ranges, np.where(largest != 0, largest, 1.0))
        size = ws.figures.size if ws.figures.size > NO_SIZE else 1.0
        of_slopes = np.where(pivots != 0, _SLOPE_SHARE, 1.0) * slopes / ranges
        least = np.where(slopes + pivots != 0, of_slopes, (size / ranges) ** 2)
        floors[nx:] = np.where((least > pivots) & (is_bounded | (pivots == 0)), least, 0.0)
        if not floors.any():
            break
    return pivots


def _variances(ws: Workspace, subproblem: Subproblem, pivots: np.ndarray) -> np.ndarray:
    riccati, nx, inverses = subproblem.riccati, ws.nx, subproblem.riccati.inverse_pivots
    of_inputs = np.where(inverses > 0, np.minimum(inverses, _MOST_NOISE / pivots), 1 / pivots)
    of_variance_one = scatter(np.arange(inverses.size * _SAMPLES)) * np.sqrt(12)
    noise = np.sqrt(of_inputs)[:, :, None] * of_variance_one.reshape(*inverses.shape, _SAMPLES)
    samples = np.zeros((ws.horizon + 1, ws.nw, _SAMPLES))
    for k in range(ws.horizon):
        samples[k] = riccati.with_feedback(k, samples[k, :nx], noise[k])
        samples[k + 1, :nx] = subproblem.jacobian[k] @ samples[k]
    variances = np.mean(samples**2, axis=2).T
    most = _MOST_GROWTH * variances[:, : ws.horizon // 4 + 2].max(axis=1, keepdims=True)
    return np.where((most > 0) & (variances > most), most, variances)


def rescale(ws: Workspace, subproblem: Subproblem) -> None:
    """The subproblem must have been posed with the cost's own Hessian."""
    figures, nx, riccati = ws.figures, ws.nx, subproblem.riccati
    riccati.least_pivots[:] = 0
    variances = _variances(ws, subproblem, _pivots(ws, subproblem))
    size = min(figures.input_range, max(figures.size, np.sqrt(abs(figures.cost))))
    size = size if NO_SIZE < size < np.inf else 1.0
    is_state, largest = np.arange(ws.nw) < nx, np.abs(ws.w).max(axis=1)
    curvature = np.where(is_state, np.abs(np.einsum("kii->ki", riccati.factor)).max(axis=0), 0.0)
    typical = np.sqrt(variances.mean(axis=1))
    unmoved = np.where(curvature != 0, curvature**-0.5, np.where(largest != 0, largest, 1.0) / size)
    typical = np.where(is_state & (typical == 0), _UNMOVED_SHARE * unmoved, typical)
    least = 1 / np.maximum(typical, is_state * _LEAST_TYPICAL * largest / size)
    stated = np.where(is_state & (ws.stated_size != 0), size / ws.stated_size, 0.0)
    steepness = np.max([np.sqrt(curvature), least, stated], axis=0)
    if np.isfinite(np.sum(variances) + np.sum(typical + steepness)):
        before = motion(ws)
        ws.typical[:], ws.steepness[:], ws.variance[:] = typical, steepness, variances
        ws.metric[:] = np.minimum(np.where(is_state, curvature, np.inf), typical**-2)
        ratio = motion(ws) / before if before > 0 else 0.0
        figures.memory, figures.last_motion = ratio * figures.memory, ratio * figures.last_motion
    else:
        ws.variance[:] = ws.typical[:, None] ** 2
    ranges = _input_ranges(ws) / ws.typical[nx:]
    figures.input_range = ranges[ranges > 0].min(initial=np.inf)
    figures.range_share = _UNBOUNDED_SHARE if (ranges == np.inf).any() else _BOUNDED_SHARE
    riccati.least_pivots[:] = _LEAST_PIVOT * ws.steepness[nx:] ** 2


def set_prices(ws: Workspace, how: Pricing) -> bool:
    """Needs an evaluation at the same point. Returns whether it did anything."""
    figures, rows = ws.figures, slice(ws.stage.hard_count, ws.stage.firm_count)
    broken, price, held = ws.breach()[rows], ws.price[rows], np.abs(ws.multiplier[rows])
    reaches = np.sqrt(ws.reach[rows])
    reach, worst = (each.max(axis=1, keepdims=True) for each in (reaches, broken))
    at_most = figures.input_range if figures.range_share > _UNBOUNDED_SHARE else np.inf
    slope = np.abs(ws.typical[:, None] * ws.cost_gradient).max()
    needed = np.maximum(slope, np.where(reach > 0, worst / reach, 0.0))
    effort = np.maximum(figures.size, np.minimum(at_most, needed))
    span = np.maximum(effort * reach, worst / _MOST_SPANS)
    unit = np.where(span > 0, np.maximum(effort, slope) * effort / span, 0.0)
    authority, allowance = effort * reaches, figures.tolerance * figures.size
    is_slight = np.minimum(broken, authority) < _SLIGHT * np.maximum(effort * reach, broken)
    unavoidable = np.where(broken > authority, broken, 0.0).max(axis=1, keepdims=True)
    excused = is_slight & (broken < 2 * unavoidable)
    is_broken = broken**2 * ws.firmness[rows] > allowance * allowance
    gives_way = (held >= _AT_PRICE * price) & is_broken
    on_inputs = np.isin(range(ws.nc), ws.stage.on_inputs)
    if how is Pricing.RAISE:
        if not (
            gives_way & ~excused & ~on_inputs[rows, None] & (price < _LAST_PRICE * unit / 2)
        ).any():
            return False
        price = np.where(excused, price, _PRICE_STEP * price)
        for own in (own for row, own in ws.stage.cones if on_inputs[row]):
            ws.multiplier[own] *= _PRICE_STEP
        ws.multiplier[on_inputs] *= _PRICE_STEP
    elif how is Pricing.RENEW:
        needed = np.where(gives_way, ~excused * held, _PRICE_MARGIN * held)
        price = np.where(excused & gives_way, 0.0, needed.max(axis=1, keepdims=True))
    share = np.where(reach > 0, _FULL_REACH * reaches / reach, 1.0)
    least = _FIRST_PRICE * unit * share.clip(_SLIGHT, 1)
    ws.price[rows] = least if how is Pricing.RESET else np.clip(price, least, _LAST_PRICE * unit)
    ws.price[on_inputs] = (_INPUTS_PRICE * ws.horizon * _LAST_PRICE * unit)[on_inputs[rows]]
    return True
