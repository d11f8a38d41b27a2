"""The discretisation, as a table of coefficients, and whether it is stable."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.statement import Problem

_GAMMA = 0.435866521508459  # the root of x^3 - 3 x^2 + 3 x / 2 - 1 / 6 that gives L-stability
_PROBE = 1e-7  # of a state, for a difference
_UNDAMPED, _GROWING = 1e-6, 1.01  # a real part that is only rounding, and a growth that is not


@dataclass(frozen=True)
class Scheme:
    """One substep: k[i] = f(x + sum of earlier[i][j] k[j] + own k[i], u), and then
    x <- carry x + sum of weights[i] k[i]. It is implicit if `own` is not zero."""

    earlier: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    carry: float = 1.0
    substeps: int = 1
    own: float = 0.0

    def growth(self, rates: np.ndarray) -> np.ndarray:
        """What an explicit substep multiplies the modes of these eigenvalues by."""
        slopes: list[np.ndarray] = []
        for row in self.earlier:
            slopes.append(rates * (1 + np.dot(row, slopes)) if row else rates)
        return np.abs(1 + np.dot(self.weights, slopes))


def scheme_of(problem: Problem) -> Scheme:
    h, substeps = problem.sample_time / problem.substeps, problem.substeps
    if problem.integrator == "rk4":
        stages = ((), (h / 2,), (0.0, h / 2), (0.0, 0.0, h))
        return Scheme(stages, (h / 6, h / 3, h / 3, h / 6), 1.0, substeps)
    if problem.integrator == "implicit":  # Alexander's, of order three
        g = _GAMMA
        first, second = h * (-1.5 * g * g + 4 * g - 0.25), h * (1.5 * g * g - 5 * g + 1.25)
        earlier = ((), (h * (1 - g) / 2,), (first, second))
        return Scheme(earlier, (first, second, h * g), 1.0, substeps, h * g)
    return (
        Scheme(((),), (h,), 1.0, substeps)
        if problem.integrator == "euler"
        else Scheme(((),), (1.0,), 0.0)
    )


class StabilityCheck:
    """Looks for a mode that dies away in the model, but grows under its explicit integrator."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._scheme, self._model = problem, scheme_of(problem), PointModel(problem)

    def complaint(
        self, state: np.ndarray, command: np.ndarray, values: np.ndarray, sizes: np.ndarray
    ) -> str:
        """`sizes` are small changes of each state, in its own unit."""
        with np.errstate(all="ignore"):
            steps = np.maximum(sizes, _PROBE * np.abs(state))
            slopes = [
                self._model.dynamics(state + step, command, values)
                - self._model.dynamics(state - step, command, values)
                for step in np.diag(steps)
            ]
            jacobian = np.transpose(slopes) / (2 * steps)
            if not np.isfinite(jacobian).all():
                return ""
            rates = np.linalg.eigvals(jacobian)
            step = self._problem.sample_time / self._problem.substeps
            # Euler lets any lightly damped swing grow a little, which is only inaccuracy.
            is_wrong = (rates.real <= _UNDAMPED * np.abs(rates)) & (np.abs(rates) * step > 1)
            is_wrong &= self._scheme.growth(rates) > _GROWING
        if not is_wrong.any():
            return ""
        rate = float(np.abs(rates[is_wrong]).max())
        substeps = math.ceil(rate * self._problem.sample_time)
        return (
            f"the {self._problem.integrator} step of {step:.3g} s is unstable for this model, "
            f"which is stiff: it has a mode at {rate:.3g} per second, so the plans are wrong even "
            f'where they converge. Use integrator="implicit", or substeps={substeps}'
        )
