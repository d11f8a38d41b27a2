"""For when full Newton steps fail: the same steps, damped and with a line search."""

from __future__ import annotations

import itertools
import math

from pcmpc_ros.backends.numpy.active_set import settle
from pcmpc_ros.backends.numpy.effort import Effort
from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.numpy.scales import Pricing, set_prices
from pcmpc_ros.backends.numpy.workspace import INDEFINITE
from pcmpc_ros.backends.result import Status

_FIRST_SCALINGS, _SCALING_INTERVAL = 3, 4  # steps: sizes change most at the start
_DEAR = 100.0  # times the first prices, so that the cost cannot lead away from what is feasible
_NEAR = 0.1  # a residual
_POOR_STEPS = 2  # after which Gauss-Newton is given up
# The line search: lengths of a step, and the share of the predicted gain that it must make.
_SHORT_STEP, _VERY_SHORT_STEP, _SHORTEST_STEP = 0.3, 0.1, 1e-3
_LEAST_GAIN = 0.01  # of what the merit's slope promises: Armijo's rule
_MERIT_ROUNDING = 1e-13  # of the merit, so that a step at the solution is not refused
# Damping that short steps bring: where it starts and how it grows, after a short one and a very
# short one. Full steps take it away again.
_SOME_DAMPING, _MORE_DAMPING = (0.01, 3), (0.1, 10)
_EASING = 5  # the factor by which a good step lowers the damping
_STALLING_DAMPING = 1e8  # beyond it, steps are too short to help
# Damping that makes the Hessian positive. With none to start from, the search takes longer strides.
_LEAST_TRIED, _MOST_TRIED, _STRIDE, _FIRST_STRIDE, _MARGIN = 1e-3, 1e20, 3, 8, 1.5
_POOR_LENGTH = 0.5  # a Gauss-Newton step that the line search cuts to less is poor


class Descent:
    def __init__(self, iterate: Iterate, effort: Effort) -> None:
        self._iterate, self._effort = iterate, effort
        self._damping = 0.0  # the last that made the Hessian positive
        self.met_negative_curvature = False

    def solve(self, may_flatten: bool, pricing: Pricing, is_dear: bool) -> Status:
        """Descends from the iterate.

        A Hessian that is not positive is damped. With `may_flatten`, Gauss-Newton's is tried
        first, which often leads to another minimum. `is_dear` puts the constraints before the
        cost from the first step.
        """
        iterate, figures = self._iterate, self._iterate.figures
        if iterate.evaluate() == math.inf:
            return Status.MODEL_UNDEFINED
        iterate.defect_weight[:] = iterate.violation_weight[:] = self._damping = 0.0
        least_damping, lowest, poor_steps = 0.0, math.inf, 0
        for count in itertools.count():
            is_due = count < _FIRST_SCALINGS or count % _SCALING_INTERVAL == 0
            if is_due or figures.residual <= figures.tolerance:
                iterate.rescale()
                self._reprice(pricing, is_dear)
            if figures.residual <= figures.tolerance:
                if figures.violation <= figures.tolerance or not self._reprice(
                    Pricing.RAISE, False
                ):
                    break
                pricing, is_dear, lowest = Pricing.LIMIT, False, math.inf
            if reason := self._effort.exhausted():
                return reason
            self._effort.corrections += 1
            curvature = self._find_direction(
                may_flatten and poor_steps < _POOR_STEPS, least_damping
            )
            if curvature is None:
                return Status.MODEL_UNDEFINED
            before, lowest = figures.error, min(lowest, figures.error)
            length = self._search_line(lowest)
            # Gauss-Newton crawls where the curvature that it leaves out matters.
            is_slow = figures.residual < _NEAR and figures.error > before / 2
            poor_steps += curvature == 0 and (length < _POOR_LENGTH or is_slow)
            if length == 1:
                least_damping = 0.0 if least_damping < _SOME_DAMPING[0] else least_damping / _EASING
            elif length < _SHORT_STEP:
                if least_damping > _STALLING_DAMPING:
                    return Status.STALLED
                first, growth = _MORE_DAMPING if length < _VERY_SHORT_STEP else _SOME_DAMPING
                least_damping = max(growth * least_damping, first)
        return Status.CONVERGED

    def _reprice(self, pricing: Pricing, is_dear: bool) -> bool:
        iterate, stage = self._iterate, self._iterate.stage
        if not (firm := range(stage.hard_count, stage.firm_count)):
            return False
        has_changed = set_prices(iterate, pricing)
        if is_dear:
            iterate.price[[row for row in firm if row not in stage.on_inputs]] *= _DEAR
        iterate.evaluate()
        return has_changed

    def _is_solved(self, damping: float) -> bool:
        subproblem = self._iterate.subproblem
        self._effort.factorizations += 1
        subproblem.damp(damping)
        return settle(subproblem, subproblem.solve()) != INDEFINITE

    def _find_direction(self, may_flatten: bool, least_damping: float) -> float | None:
        """Returns the curvature that it used: 1 for the exact Hessian, 0 for Gauss-Newton's."""
        for curvature in (1.0, 0.0)[: 1 + may_flatten]:
            self._iterate.linearize(curvature)
            if self._is_solved(least_damping):
                return curvature
            self.met_negative_curvature = True
        damping = max(2 * least_damping, self._damping / _STRIDE, _LEAST_TRIED)
        while damping < _MOST_TRIED:
            if self._is_solved(damping):
                # With barely enough, the matrix is nearly singular and the step leaps wildly.
                self._damping = damping
                is_solved = self._is_solved(_MARGIN * damping) or self._is_solved(damping)
                return curvature if is_solved else None
            damping *= _STRIDE if self._damping else _FIRST_STRIDE
        return None

    def _search_line(self, lowest_error: float) -> float:
        """Returns the length of the step that it took."""
        iterate = self._iterate
        slope, merit = min(iterate.begin_search(), 0.0), iterate.merit()
        length, is_near = 1.0, iterate.nc and iterate.figures.residual < _NEAR
        while length >= _SHORTEST_STEP:
            ceiling = merit + _MERIT_ROUNDING * abs(merit) + _LEAST_GAIN * length * slope
            near_enough = lowest_error / 2 if length == 1 else 0.0
            if self._is_good(iterate.try_step(length), ceiling, near_enough):
                return length
            # A step along a curved valley opens defects. Running the model closes them again.
            if self._is_good(iterate.roll_out(1 - length), ceiling, near_enough):
                return length
            if (
                length == 1
                and is_near
                and self._is_good(self._step_and_refine(), ceiling, near_enough)
            ):
                return length
            length /= 2
        iterate.point[:] = iterate.origin
        iterate.evaluate()
        return 0.0

    def _step_and_refine(self) -> float:
        """Near a solution, a good step may open defects that cost more than it gains, and that
        running the model closes only by breaking a constraint. A second solve keeps both."""
        iterate = self._iterate
        if iterate.try_step(1.0) == math.inf:
            return math.inf
        searched, residual = iterate.direction.copy(), iterate.refine()
        iterate.direction[:] = searched
        return residual

    def _is_good(self, residual: float, ceiling: float, near_enough: float) -> bool:
        iterate = self._iterate
        return residual < math.inf and (
            iterate.figures.error < near_enough or iterate.merit() <= ceiling
        )
