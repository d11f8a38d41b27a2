"""Gets back to a minimum: from the iterate at hand if it can, and from cold if it must."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.interior import InteriorPoint
from pcmpc_ros.solver.result import FAILURES, Status

_LEAST_PENALTY = 1e4
_NUDGES = (0.1, 0.3, 1.0, 10.0)
# Two answers to a Hessian that is not positive. They often lead to different minima.
_DAMP = (1.0,)
_FLATTEN = (1.0, 0.5, 0.0)


class Recovery:
    def __init__(
        self, kernel: Kernel, tolerance: float, effort: Effort, nominal_input: np.ndarray
    ) -> None:
        self._kernel, self._tolerance, self._effort = kernel, tolerance, effort
        self._nominal_input = nominal_input
        self._interior = InteriorPoint(kernel, tolerance, effort)
        self.penalty_is_too_low = self._interior.penalty_is_too_low
        self.bounds = np.empty(0), np.empty(0)  # lower and upper, each [input, stage]

    def from_iterate(self, resume: bool = False) -> Status:
        """With `resume`, goes on with a descent that was cut short."""
        kernel = self._kernel
        kernel.w[: kernel.nx, 0] = kernel.state
        if self._is_beyond_repair():
            return self.from_cold()
        if kernel.nc > kernel.stage.hard_count:
            # A penalty that an earlier violation needed would only slow this descent.
            needed = 10 * kernel.multiplier[kernel.stage.hard_count :].max()
            kernel.figures.penalty = min(kernel.figures.penalty, max(_LEAST_PENALTY, needed))
        status = self._find_minimum(_FLATTEN, self._interior.barrier_reached if resume else np.inf)
        return self.from_cold() if status in FAILURES else status

    def from_cold(self) -> Status:
        """Descends twice if the problem proves non-convex, and keeps the better minimum."""
        kernel, figures = self._kernel, self._kernel.figures
        self._interior.met_negative_curvature = False
        status = self._descend_from_rest(_DAMP)
        if not self._interior.met_negative_curvature or self._effort.exhausted():
            return status
        if status is not Status.CONVERGED:
            return self._descend_from_rest(_FLATTEN)
        score, point, penalty = self._score(), kernel.point.copy(), figures.penalty
        if self._descend_from_rest(_FLATTEN) is not Status.CONVERGED or self._score() >= score:
            kernel.point[:], figures.penalty = point, penalty
            self._interior.evaluate_as_it_is()
        return status

    def _is_beyond_repair(self) -> bool:
        """Whether the iterate costs far more than staying put, as after a wild measurement."""
        kernel, figures = self._kernel, self._kernel.figures
        point = kernel.point.copy()
        self._interior.evaluate_as_it_is()
        cost = figures.merit
        kernel.start_from(np.concatenate([kernel.state, self._nominal_input]))
        self._interior.evaluate_as_it_is()
        kernel.point[:] = point
        return bool(cost - figures.merit > 30 * abs(figures.merit))

    def _score(self) -> tuple[float, float]:
        figures = self._kernel.figures
        # Mirror images differ only by rounding, which should not choose between them.
        return float(f"{max(figures.violation, self._tolerance):.3e}"), float(
            f"{figures.merit:.5e}"
        )

    def _descend_from_rest(self, curvatures: tuple[float, ...]) -> Status:
        """Starts from the plan that stays at the measured state with the nominal input."""
        kernel = self._kernel
        for offset in (0.0, 0.1, -0.1):  # the model may be undefined at that very input
            kernel.figures.penalty = _LEAST_PENALTY
            kernel.start_from(np.concatenate([kernel.state, self._nominal_input + offset]))
            status = self._find_minimum(curvatures)
            if status is not Status.MODEL_UNDEFINED:
                break
        return status

    def _find_minimum(self, curvatures: tuple[float, ...], barrier: float = np.inf) -> Status:
        for nudge in _NUDGES:
            self._move_inside_bounds()
            status = self._interior.solve(curvatures, barrier)
            if status is not Status.CONVERGED or self._is_minimum():
                return status
            # Break the symmetry that holds the iterate on a saddle, the same way every time.
            w = self._kernel.w[:, :-1]
            w += nudge * np.random.default_rng(0).standard_normal(w.shape)
        return Status.STALLED

    def _is_minimum(self) -> bool:
        self._effort.factorizations += 1
        self._kernel.linearize(1.0)
        return bool(self._kernel.factorize(1e-8))

    def _move_inside_bounds(self) -> None:
        lower, upper = self.bounds
        margin = 0.01 * np.minimum(upper - lower, 1.0)
        inputs = self._kernel.w[self._kernel.nx :]
        np.minimum(np.maximum(inputs, lower + margin), upper - margin, out=inputs)
