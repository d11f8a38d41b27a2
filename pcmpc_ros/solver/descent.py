"""The fallback for when full Newton steps fail: the same steps, damped and with a line search."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from pcmpc_ros.kernel.base import INDEFINITE, Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.result import Status
from pcmpc_ros.solver.subproblem import settle

# Two answers to a Hessian that is not positive. They often lead to different minima.
DAMP, FLATTEN = (1.0,), (1.0, 0.0)
_SHORT_STEP, _SHORTEST_STEP = 0.3, 1e-3
_DEAR = 100.0  # times the first prices, so that the cost cannot lead away from what is feasible
_NEAR = 0.1  # a residual


class Descent:
    def __init__(self, kernel: Kernel, effort: Effort) -> None:
        self._kernel, self._effort = kernel, effort
        self._damping = 0.0  # the last that made the Hessian positive
        self.met_negative_curvature = False

    def solve(
        self, curvatures: tuple[float, ...], is_cold: bool = False, is_dear: bool = False
    ) -> Status:
        """Descends from the kernel's iterate.

        Each step uses the first of `curvatures` that makes the Hessian positive on the inputs,
        or else damps the last: 1 is the exact Hessian, and 0 is Gauss-Newton's. `is_dear` puts the
        constraints before the cost from the first step.
        """
        kernel, figures = self._kernel, self._kernel.figures
        if not 0 <= kernel.evaluate() < math.inf:
            return Status.MODEL_UNDEFINED
        kernel.defect_weight[:] = kernel.violation_weight[:] = self._damping = 0.0
        # A first guess may be too unlike the solution to say what a fair price is.
        first_prices = self._set_dear_prices if is_dear else kernel.reset_prices
        reprice = first_prices if is_cold else kernel.limit_prices
        least_damping, lowest, poor_steps = 0.0, math.inf, 0
        for count in itertools.count():
            if count < 3 or count % 4 == 0 or figures.residual <= figures.tolerance:
                kernel.rescale()
                self._apply(reprice)
            if figures.residual <= figures.tolerance:
                if figures.violation <= figures.tolerance or not self._apply(kernel.raise_prices):
                    break
                reprice, lowest = kernel.limit_prices, math.inf
            if reason := self._effort.exhausted():
                return reason
            self._effort.corrections += 1
            used = self._find_direction(DAMP if poor_steps >= 2 else curvatures, least_damping)
            if used is None:
                return Status.MODEL_UNDEFINED
            before, lowest = figures.error, min(lowest, figures.error)
            length = self._search_line(lowest)
            # Gauss-Newton crawls where the curvature that it leaves out matters.
            is_poor = length < 0.5 or (figures.residual < _NEAR and figures.error > before / 2)
            poor_steps += used == 0 and is_poor
            if length == 1:
                least_damping = 0.0 if least_damping < 1e-2 else least_damping / 5
            elif length < _SHORT_STEP:
                if least_damping > 1e8:
                    return Status.STALLED
                least_damping = max(
                    (10 if length < 0.1 else 3) * least_damping, 0.1 if length < 0.1 else 0.01
                )
        return Status.CONVERGED

    def _set_dear_prices(self) -> int:
        kernel, stage = self._kernel, self._kernel.stage
        has_changed, firm = kernel.reset_prices(), range(stage.hard_count, stage.firm_count)
        kernel.price[[row for row in firm if row not in stage.on_inputs]] *= _DEAR
        return has_changed

    def _apply(self, change_prices: Callable[[], int]) -> bool:
        stage = self._kernel.stage
        if stage.firm_count == stage.hard_count:
            return False
        has_changed = change_prices()
        self._kernel.evaluate()
        return bool(has_changed)

    def _is_solved(self, damping: float) -> bool:
        kernel = self._kernel
        self._effort.factorizations += 1
        kernel.damp(damping)
        return (kernel.solve() or settle(kernel)) != INDEFINITE

    def _find_direction(self, curvatures: tuple[float, ...], least_damping: float) -> float | None:
        """Returns the curvature that it used."""
        for curvature in curvatures:
            self._kernel.linearize(curvature)
            if self._is_solved(least_damping):
                return curvature
            self.met_negative_curvature = True
        damping = max(2 * least_damping, self._damping / 3, 1e-3)
        while damping < 1e20:
            if self._is_solved(damping):
                # With barely enough, the matrix is nearly singular and the step leaps wildly.
                self._damping = damping
                return (
                    curvature
                    if self._is_solved(1.5 * damping) or self._is_solved(damping)
                    else None
                )
            damping *= 3 if self._damping else 8
        return None

    def _search_line(self, lowest_error: float) -> float:
        """Returns the length of the step that it took."""
        kernel, figures = self._kernel, self._kernel.figures
        slope = min(kernel.begin_search(), 0.0)
        merit = kernel.merit()
        ceiling = merit + 1e-13 * abs(merit)  # allows for rounding

        def is_good(residual: float) -> bool:
            is_nearer = length == 1 and residual < math.inf and figures.error < lowest_error / 2
            return is_nearer or kernel.merit() <= ceiling + 0.01 * length * slope

        length = 1.0
        while length >= _SHORTEST_STEP:
            # A step along a curved valley opens defects. Running the model closes them again.
            if is_good(kernel.try_step(length)) or is_good(kernel.roll_out(1 - length)):
                return length
            length /= 2
        kernel.point[:] = kernel.origin
        kernel.evaluate()
        return 0.0
