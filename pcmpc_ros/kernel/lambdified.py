"""The NumPy kernel: slow, but it needs no compiler and shares no arithmetic with the C one."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pcmpc_ros.kernel.base import (
    BAD_STATE,
    NOT_SETTLED,
    OPERATIONS,
    SETTLED,
    UNSETTLED,
    Figures,
    Kernel,
)
from pcmpc_ros.kernel.numpy_cones import LEAST_REACH, Cones
from pcmpc_ros.kernel.numpy_scales import motion, rescale, set_prices
from pcmpc_ros.kernel.numpy_stages import Stages
from pcmpc_ros.kernel.numpy_subproblem import Subproblem
from pcmpc_ros.problem import Problem

_ROUNDING = 4e-15
_WEIGHT_MARGIN, _LEAST_WEIGHT = 1.2, 0.1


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
        series = np.zeros((sum(self._series_sizes), self.horizon + 1))
        self._adopt(Figures(), np.zeros(sum(self._vector_sizes)), series)
        self.stages = Stages(self.stage, self.parameters)
        self._cones = Cones(self, self.stages)
        self._subproblem = subproblem = Subproblem(self, self._cones)
        self._firm = slice(self.stage.hard_count, self.stage.firm_count)
        prices = {
            f"{how}_prices": partial(set_prices, self, how)
            for how in ("renew", "limit", "reset", "raise")
        }
        for name in OPERATIONS:
            found = prices.get(name) or getattr(self, f"_{name}", None) or getattr(subproblem, name)
            setattr(self, name, _quiet(found))

    def _evaluate(self) -> float:
        if not np.isfinite(self.state).all():
            return BAD_STATE
        figures, nx = self.figures, self.nx
        following, self._jacobian = self.stages.integrate(self.w)
        figures.cost, self.cost_gradient[:] = self.stages.cost(self.w)
        self.defect[:] = np.column_stack([self.state, following]) - self.w[:nx]
        of_cones = self._cones.turn()
        errors, broken = self._evaluate_constraints()
        errors = np.vstack([errors[: self.stage.limit_count], of_cones])
        gradient = self.cost_gradient + np.einsum("kcj,ck->jk", self._rows, self.multiplier)
        gradient[:, :-1] += np.einsum("kij,ik->jk", self._jacobian, self.costate[:, 1:])
        gradient[:nx] -= self.costate
        self.gradient[:] = gradient

        typical, steepness = self.typical[:, None], self.steepness[:, None]
        magnitude = _norm(self.w * steepness, self.costate * typical[:nx])
        figures.motion = motion(self)
        used = figures.range_share * max(figures.motion, figures.memory)
        least = _ROUNDING / figures.tolerance * magnitude + 1e-140
        figures.size = max(min(used, figures.input_range), least)
        if figures.is_scaled:
            figures.error = _norm(self.defect * steepness[:nx], gradient * typical, errors)
        else:
            scale = 1e5 / np.abs(self.multiplier[self.stage.hard_count :]).max(initial=1e5)
            figures.error = _norm(self.defect, scale * gradient, errors)
        unit = figures.size if figures.is_scaled else 1.0
        figures.violation = broken[self._firm].max(initial=0.0) / unit
        is_finite = math.isfinite(figures.error / unit + figures.cost + figures.size)
        figures.residual = figures.error / unit if is_finite else math.inf
        self._limit_command()
        return float(figures.residual)

    def _evaluate_constraints(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's share of the residual, and its violation."""
        values, self._rows = self.stages.constraints(self.w)
        g = self.constraint
        g[:], self.price[self.stage.firm_count :] = values[: self.nc], values[self.nc :].clip(0)
        m, limits = self.multiplier, slice(self.stage.limit_count)
        m[limits] = self._subproblem.allowed(m)[limits]
        self.reach[:] = np.einsum("kcj,jk->ck", self._rows**2, self.variance)
        give = self.reach + LEAST_REACH * (self._rows**2 @ self.typical**2).T
        give[self._cones.rows], give[limits.stop :] = self._cones.give, 0.0
        self.firmness[:], broken = np.where(give > 1e-280, 1 / give, 0.0), self.breach()
        if self.figures.is_scaled:
            change = self._subproblem.allowed(m + g * self.firmness) - m
            return change * np.sqrt(give), np.where(broken > 0, broken / np.sqrt(give), 0.0)
        above = m - self._subproblem.least()
        inside = np.fmin(np.minimum(-g, above), -g * above)
        return np.where(g > 0, np.minimum(g, self.price - m), inside), broken

    def _limit_command(self) -> None:
        command, limited = self.w[self.nx :, 0].copy(), list(self.stage.remembered)
        last, change = self.state[len(self.stage.dynamics) :], self.max_change[limited]
        command[limited] = np.clip(command[limited], last - change, last + change)
        self.command[:] = np.clip(command, self.lower, self.upper)

    def _linearize(self, curvature: float) -> None:
        weights = curvature * self.costate[:, 1:], curvature * self.multiplier
        self._subproblem.pose(self.stages.hessian(self.w, *weights), self._jacobian, self._rows)

    def _remember_motion(self) -> None:
        figures = self.figures
        figures.memory = max(0.98 * figures.memory, min(figures.motion, figures.last_motion))
        figures.last_motion = figures.motion

    def _move_on(self) -> None:
        with_input = np.array(self.stage.has_input, dtype=bool)
        moving = np.array([not row.is_terminal for row in self.stage.rows], dtype=bool)
        self.w[self.nx :, -1] = self.w[self.nx :, -2]
        self.multiplier[with_input, -1] = self.multiplier[with_input, -2]
        self.multiplier[moving, :-1] = self.multiplier[moving, 1:]
        self.multiplier[with_input, -1] = self.multiplier[~with_input, 0] = 0
        for series in (
            self.w,
            self.costate,
            self.parameters[: -2 * bool(self.figures.preview_moves)],
        ):
            series[:, :-1] = series[:, 1:]
        self.state[:], self.figures.is_ahead = self.w[: self.nx, 0], True

    def _shift(self) -> None:
        self._remember_motion()
        self._move_on()
        self.kept[:] = self.point

    def _prepare(self) -> bool:
        self.kept[:] = self.point
        self._linearize(1.0)
        return self._subproblem.factorize()

    def _prepare_nearest(self) -> bool:
        self._remember_motion()
        figures, plant = self.figures, slice(len(self.stage.dynamics))
        gaps = [*(self.state - self.outlook)[:, plant], self.w[plant, 1] - self.w[plant, 0]]
        from_last, from_expected, ahead = np.sum(np.square(gaps * self.steepness[plant]), axis=1)
        self.outlook[:], figures.is_ahead = self.w[: self.nx, :2].T, False
        if (
            from_expected < from_last / 2
            and ahead > 0.1 * figures.tolerance * figures.size * figures.size
        ):
            self._move_on()
            self._evaluate()
        return self._prepare()

    def _step_from(self, point: np.ndarray, length: float) -> float:
        self.point[:] = point + length * self.direction
        for row, (index, side, is_bound) in enumerate(self.stage.hard if length == 1 else ()):
            if is_bound:  # a model may be undefined a hair beyond it
                u, change = self.w[self.nx + index, :-1], self.direction[self.nx + index, :-1]
                u -= side * np.fmax(self.expected[row, :-1] + 1e-15 * (abs(u) + abs(change)), 0)
        return self._evaluate()

    def _take_step(self) -> float:
        return self._step_from(self.point, 1.0)

    def _step_if_settled(self, outcome: int) -> float:
        return (
            self._take_step()
            if outcome == SETTLED
            else NOT_SETTLED
            if outcome == UNSETTLED
            else math.inf
        )

    def _predict(self) -> float:
        if not np.isfinite(self.state).all():
            return BAD_STATE
        return self._step_if_settled(self._subproblem.solve(affine=bool(self.figures.is_scaled)))

    def _refine(self) -> float:
        self._subproblem.keep_active_set()
        return self._step_if_settled(self._subproblem.solve())

    def _correct(self) -> float:
        self._linearize(1.0)
        return self._step_if_settled(self._subproblem.solve())

    def _begin_search(self) -> float:
        self.origin[:], self._origin_defect = self.point, self.defect.copy()
        _, costate, multiplier = self.parts_of(np.abs(self.point + self.direction))
        for weight, size in ((self.defect_weight, costate), (self.violation_weight, multiplier)):
            wanted = _WEIGHT_MARGIN * np.maximum(
                size, _LEAST_WEIGHT * size.max(axis=1, keepdims=True)
            )
            weight[:] = np.maximum(wanted, (wanted + weight) / 2)
        firm, soft, weight = self._firm, slice(self.stage.firm_count, None), self.violation_weight
        least = _LEAST_WEIGHT * self.price
        least[list(self.stage.on_inputs)] = 0.0
        weight[firm] = np.clip(weight[firm], least[firm], self.price[firm])
        weight[soft] = self.price[soft]
        self._cones.share_weights()
        expected = np.sum(self.cost_gradient * self.direction[: self.nw]) + self.figures.cost
        return float(expected + np.sum(weight * self.breach(self.expected)) - self._merit())

    def _merit(self) -> float:
        if self.figures.residual == math.inf:
            return math.inf
        errors = np.sum(self.defect_weight * np.abs(self.defect)) + self._cones.beyond_directions()
        return float(self.figures.cost + errors + np.sum(self.violation_weight * self.breach()))

    def _try_step(self, length: float) -> float:
        return self._step_from(self.origin, length)

    def _roll_out(self, kept: float) -> float:
        state, nx = self.state, self.nx
        for k, w in enumerate(self.w.T):
            state = state - kept * self._origin_defect[:, k] if kept else state
            if k < self.horizon:
                w += self._subproblem.riccati.with_feedback(
                    k, state - w[:nx], np.zeros(self.nw - nx)
                )
            w[:nx] = state
            if k < self.horizon:
                self.stages.limit_inputs(k, w)
                state = self.stages.advance(k, w)
        return self._evaluate()

    def _rescale(self) -> float:
        self._linearize(0.0)
        rescale(self, self._subproblem)
        return self._evaluate()


def _norm(*parts: np.ndarray) -> float:
    return math.sqrt(sum(np.sum(part**2) for part in parts))
