"""The fallback for when full Newton steps fail: an interior point with a line search.

Each trial runs the model forward under the Newton step's feedback law, with the inputs held
inside their limits. After the first full step the plan therefore obeys the dynamics, and one
smooth merit function (cost, barrier and penalty) can judge every step.
"""

from __future__ import annotations

import math

from pcmpc_ros.kernel.base import ACTIVE_SET, FROZEN, INTERIOR, Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.result import Status

# Relative to the cost's steepest slope:
_FIRST_BARRIER = 0.01
_FIRST_PENALTY = 100.0
_LAST_PENALTY = 1e4  # a soft constraint may give way only at this price or more

_SHORTEST_STEP = 1e-4


class InteriorPoint:
    def __init__(self, kernel: Kernel, tolerance: float, effort: Effort) -> None:
        self._kernel, self._tolerance, self._effort = kernel, tolerance, effort
        self._last_barrier = kernel.figures.barrier
        self._damping = 0.0
        self._has_defects = True
        self.met_negative_curvature = False
        self.barrier_reached = math.inf

    def solve(self, curvatures: tuple[float, ...], barrier: float = math.inf) -> Status:
        """Descends from the kernel's iterate, starting with at most this barrier.

        Each step uses the first of `curvatures` that makes the Hessian positive on the inputs,
        or else damps the last: 1 is the exact Hessian, and 0 is Gauss-Newton's.
        """
        figures = self._kernel.figures
        try:
            return self._descend(curvatures) if self._enter(barrier) else Status.MODEL_UNDEFINED
        finally:
            self.barrier_reached = figures.barrier
            figures.mode, figures.barrier = ACTIVE_SET, self._last_barrier

    def evaluate_as_it_is(self) -> None:
        self._kernel.figures.mode = FROZEN
        self._kernel.evaluate()
        self._kernel.figures.mode = ACTIVE_SET

    def penalty_is_too_low(self) -> bool:
        figures = self._kernel.figures
        return bool(
            figures.violation > self._tolerance
            and figures.penalty < _LAST_PENALTY * figures.cost_steepness
        )

    def _enter(self, barrier: float) -> bool:
        kernel, figures = self._kernel, self._kernel.figures
        self._damping, self._has_defects = 0.0, True
        if kernel.nc:
            self.evaluate_as_it_is()
            barrier = min(barrier, _FIRST_BARRIER * figures.cost_steepness)
            figures.barrier = max(barrier, self._tolerance)
            figures.penalty = max(figures.penalty, _FIRST_PENALTY * figures.cost_steepness)
            figures.least_slack = 0.1  # for one step, so that inputs can leave their limits
            kernel.headroom[:] = figures.penalty - kernel.multiplier
        figures.mode = INTERIOR
        return kernel.evaluate() < math.inf

    def _descend(self, curvatures: tuple[float, ...]) -> Status:
        kernel, figures = self._kernel, self._kernel.figures
        least_damping = 0.0
        while figures.residual > self._tolerance or self.penalty_is_too_low():
            if reason := self._effort.exhausted():
                return reason
            self._effort.corrections += 1
            if kernel.nc and not self._has_defects:
                self._tighten()
            if not self._factorize(curvatures, least_damping):
                return Status.MODEL_UNDEFINED
            kernel.find_direction()
            figures.least_slack = 1e-12
            if self._search_line():
                least_damping = 0.0 if least_damping < 1e-3 else least_damping / 10
            elif least_damping > 1e10:
                return Status.STALLED
            else:
                least_damping = max(100 * least_damping, 1e-2)
        return Status.CONVERGED

    def _tighten(self) -> None:
        """Once near this subproblem's solution, raises the penalty or lowers the barrier."""
        kernel, figures = self._kernel, self._kernel.figures
        if figures.barrier_error > 10 * figures.barrier and figures.residual > self._tolerance:
            return
        if self.penalty_is_too_low():
            soft = slice(kernel.stage.hard_count, None)
            kernel.multiplier[soft][kernel.multiplier[soft] > kernel.headroom[soft]] *= 100
            figures.penalty *= 100
            kernel.headroom[:] = figures.penalty - kernel.multiplier
        else:
            lowered = min(0.03 * figures.barrier, figures.barrier**1.5)
            figures.barrier = max(self._last_barrier, lowered)
        kernel.evaluate()

    def _factorize(self, curvatures: tuple[float, ...], least_damping: float) -> bool:
        kernel, effort = self._kernel, self._effort
        for curvature in curvatures:
            kernel.linearize(curvature)
            effort.factorizations += 1
            if kernel.factorize(least_damping):
                return True
            self.met_negative_curvature = True
        damping = max(least_damping, self._damping / 3, 1e-4)
        while damping < 1e20:
            effort.factorizations += 1
            if kernel.factorize(damping):
                # With barely enough, the matrix is nearly singular and the step leaps wildly.
                self._damping = damping
                effort.factorizations += 1
                return kernel.factorize(1.5 * damping)
            damping *= 3 if self._damping else 8
        return False

    def _search_line(self) -> bool:
        kernel, figures = self._kernel, self._kernel.figures
        merit, slope = figures.merit, figures.merit_slope
        # Closing the defects may well raise the cost, so then only a blow-up is refused.
        rise = 100 * (abs(merit) + abs(slope)) if self._has_defects else 1e-4 * min(slope, 0.0)
        ceiling = merit + 1e-12 * (1 + abs(merit))  # allows for rounding
        length = 1.0
        while length >= _SHORTEST_STEP:
            if kernel.try_step(length) < math.inf and figures.merit <= ceiling + length * rise:
                self._has_defects &= length < 1
                return True
            length /= 2
        kernel.try_step(0.0)
        return False
