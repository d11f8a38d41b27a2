"""The NumPy kernel: slow, but it needs no compiler and shares no arithmetic with the C one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pcmpc_ros.kernel.base import ACTIVE_SET, BAD_STATE, FROZEN, INTERIOR, Figures, Kernel
from pcmpc_ros.kernel.numpy_riccati import Riccati
from pcmpc_ros.kernel.numpy_stages import Stages
from pcmpc_ros.problem import Problem

_REACH = 0.1  # the least multiplier, as a share of the one that its slack implies
_SLACK_KEPT = 0.01


def _split(v: np.ndarray, barrier: float) -> tuple[np.ndarray, np.ndarray]:
    """Positive a and b with a - b = v and a b = barrier, without cancellation."""
    large = (np.abs(v) + np.sqrt(v * v + 4 * barrier)) / 2
    return np.where(v > 0, large, barrier / large), np.where(v > 0, barrier / large, large)


def _quiet(operation: Callable) -> Callable:
    """NaN is an answer here, reported through the residual, so NumPy need not warn of it."""

    def quietly(*arguments: float) -> object:
        with np.errstate(all="ignore"):
            return operation(*arguments)

    return quietly


class NumpyKernel(Kernel):
    name = "numpy"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        stages = self.horizon + 1
        parameters = np.zeros((len(self.stage.parameters), stages))
        point = np.zeros((self.point_rows, stages))
        self._adopt(Figures(), np.zeros(self.vector_size), parameters, point, point.copy())
        self.stages = Stages(self.stage, problem.definition.fingerprint, parameters)
        self._soft = slice(self.stage.hard_count, None)
        self._riccati = Riccati(self.nx)
        for name in Kernel.OPERATIONS:
            setattr(self, name, _quiet(getattr(self, f"_{name}")))

    def _evaluate(self) -> float:
        if not np.isfinite(self.state).all():
            return BAD_STATE
        return self._evaluate_as(self.figures.mode)

    def _evaluate_as(self, mode: int) -> float:
        figures, soft, nx = self.figures, self._soft, self.nx
        following, self._new_jacobian = self.stages.integrate(self.w)
        cost, self._cost_gradient = self.stages.cost(self.w)
        g, self._new_rows = self.stages.constraints(self.w)
        self.constraint = g
        self.defect = np.column_stack([self.state, following]) - self.w[:nx]
        figures.merit = cost
        if mode == INTERIOR:
            off_centre = self._add_barrier_terms(g)
        elif mode == ACTIVE_SET:
            self._settle_constraints(g)

        gradient = self._cost_gradient + np.einsum("kcj,ck->jk", self._new_rows, self.multiplier)
        gradient[:, :-1] += np.einsum("kij,ik->jk", self._new_jacobian, self.costate[:, 1:])
        gradient[:nx] -= self.costate
        self.gradient = gradient
        outside = g.copy()
        outside[soft] = np.minimum(g[soft], self.headroom[soft])
        inside = np.minimum(np.minimum(-g, self.multiplier), -g * self.multiplier)
        error = np.where(g > 0, outside, inside)
        scale = 1e5 / self.multiplier[soft].max(initial=1e5)
        residual = math.sqrt(sum(np.sum(e**2) for e in (self.defect, error, scale * gradient)))
        figures.violation = g[soft].max(initial=0.0)
        if mode == INTERIOR:
            figures.barrier_error = max(off_centre, 0.1 * scale * np.linalg.norm(gradient))
        figures.cost_steepness = np.abs(self._cost_gradient).max()
        figures.residual = residual if math.isfinite(residual + figures.merit) else math.inf
        self._limit_command()
        return float(figures.residual)

    def _settle_constraints(self, g: np.ndarray) -> None:
        barrier, penalty, soft = self.figures.barrier, self.figures.penalty, self._soft
        v = self.multiplier + g
        gives_way = v >= penalty / 2
        gives_way[: soft.start] = False
        near, gap = _split(np.where(gives_way, penalty - v, v), barrier)
        far = penalty - near
        self.multiplier[:] = np.where(gives_way, far, near)
        self.slack[:] = np.where(gives_way, barrier / far, gap)
        self.headroom[soft] = np.where(gives_way, near, far)[soft]
        self.excess[soft] = np.where(gives_way, gap, barrier / far)[soft]

    def _add_barrier_terms(self, g: np.ndarray) -> float:
        """Returns the largest distance of a slack-multiplier product from the barrier."""
        figures, soft = self.figures, self._soft
        barrier, penalty = figures.barrier, figures.penalty
        self.slack[:] = np.maximum(-g, figures.least_slack)
        excess, slack = (
            part + barrier / penalty for part in _split(g[soft], (barrier / penalty) ** 2)
        )
        self.excess[soft], self.slack[soft] = excess, slack

        least, least_headroom = _REACH * barrier / self.slack, _REACH * barrier / excess
        multiplier, headroom = self.multiplier[soft], self.headroom[soft]
        low = multiplier < least[soft]
        high = ~low & (headroom < least_headroom)
        np.maximum(self.multiplier, least, out=self.multiplier)
        headroom[low] = penalty - multiplier[low]
        headroom[high], multiplier[high] = least_headroom[high], penalty - least_headroom[high]

        logarithms = np.log(self.slack).sum() + np.log(excess).sum()
        figures.merit += penalty * excess.sum() - barrier * logarithms
        products = np.vstack([self.slack * self.multiplier, excess * headroom])
        return float(np.abs(products - barrier).max(initial=0.0))

    def _limit_command(self) -> None:
        command, limited = self.w[self.nx :, 0].copy(), list(self.stage.remembered)
        last, change = self.state[len(self.stage.dynamics) :], self.max_change[limited]
        command[limited] = np.clip(command[limited], last - change, last + change)
        self.command[:] = np.clip(command, self.lower, self.upper)

    def _linearize(self, curvature: float) -> None:
        soft = self._soft
        give = self.slack / self.multiplier + 1e-9 / (1 + self.multiplier)
        give[soft] += self.excess[soft] / self.headroom[soft]
        self._stiffness = 1 / give
        self.jacobian, self._rows = self._new_jacobian, self._new_rows
        self.hessian = self.stages.hessian(
            self.w, curvature * self.costate[:, 1:], curvature * self.multiplier
        ) + np.einsum("kci,ck,kcj->kij", self._rows, self._stiffness, self._rows)

    def _factorize(self, damping: float) -> bool:
        return self._riccati.factorize(self.hessian + damping * np.eye(self.nw), self.jacobian)

    def _solve(self, gradient: np.ndarray, defect: np.ndarray, offset: np.ndarray | float) -> None:
        pull = np.einsum("kcj,ck->jk", self._rows, self._stiffness * offset)
        self._direction = np.zeros_like(self.point)
        w, costate, multiplier, slack, _, _ = self.parts_of(self._direction)
        w[:], costate[:] = self._riccati.solve(gradient + pull, defect)
        slack[:] = np.einsum("kcj,jk->ck", self._rows, w)  # really the constraints' change
        multiplier[:] = self._stiffness * (slack + offset)

    def _solve_newton(self) -> None:
        offset = self.constraint + self.figures.barrier / self.multiplier
        offset[self._soft] -= self.figures.barrier / self.headroom[self._soft]
        self._solve(self.gradient, self.defect, offset)

    def _take_full_step(self) -> float:
        rows = self.nw + self.nx + self.nc
        self.point[:rows] += self._direction[:rows]
        return self._evaluate_as(ACTIVE_SET)

    def _prepare(self) -> bool:
        self.kept[:] = self.point
        self._linearize(1.0)
        return self._factorize(0.0)

    def _shift(self) -> None:
        with_input = list(np.flatnonzero(self.stage.has_input))
        self.w[self.nx :, -1] = self.w[self.nx :, -2]
        self.multiplier[with_input, -1] = self.multiplier[with_input, -2]
        for series in (self.w, self.costate, self.multiplier):
            series[:, :-1] = series[:, 1:]
        plant = len(self.stage.dynamics)
        self.state[:plant] = self.w[:plant, 0]
        self.kept[:] = self.point

    def _predict(self) -> float:
        if not np.isfinite(self.state).all():
            return BAD_STATE
        defect = np.zeros_like(self.costate)
        defect[:, 0] = self.state - self.w[: self.nx, 0]
        self._solve(np.zeros_like(self.w), defect, 0.0)
        return self._take_full_step()

    def _predict_with_parameters(self) -> float:
        if not np.isfinite(self.state).all():
            return BAD_STATE
        self._evaluate_as(FROZEN)
        self._solve_newton()
        return self._take_full_step()

    def _correct(self) -> float:
        self._linearize(1.0)
        if not self._factorize(0.0):
            return math.inf
        self._solve_newton()
        return self._take_full_step()

    def _find_direction(self) -> None:
        self._origin, self._origin_defect = self.point.copy(), self.defect
        self._solve_newton()
        change, _, _, constraint_change, _, _ = self.parts_of(self._direction)
        barrier_slope = self.figures.barrier * np.sum(constraint_change / self.slack)
        self.figures.merit_slope = np.sum(self._cost_gradient * change) + barrier_slope

    def _try_step(self, length: float) -> float:
        w, costate, multiplier, slack, _, headroom = self.parts_of(self._origin)
        _, costate_change, multiplier_change, *_ = self.parts_of(self._direction)
        self.costate[:] = costate + length * costate_change
        self.multiplier[:] = multiplier + multiplier_change
        self.headroom[:] = headroom - multiplier_change
        state, nx = self.state, self.nx
        for k in range(self.horizon + 1):
            self.w[:nx, k] = state - (1 - length) * self._origin_defect[:, k]
            if k < self.horizon:
                feedback = self._riccati.input_change(k, self.w[:nx, k] - w[:nx, k], length)
                self.w[nx:, k] = w[nx:, k] + feedback
                self.stages.limit_inputs(k, self.w[:, k], _SLACK_KEPT * slack[:, k])
                state = self.stages.advance(k, self.w[:, k])
        return self._evaluate_as(INTERIOR)
