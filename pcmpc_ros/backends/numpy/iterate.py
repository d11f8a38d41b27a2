"""The iterate, and the operations on it. One that moves it evaluates it, and gives the residual."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.backends.numpy.active_set import settle
from pcmpc_ros.backends.numpy.cones import LEAST_REACH, Cones
from pcmpc_ros.backends.numpy.scales import motion, rescale
from pcmpc_ros.backends.numpy.stages import Stages
from pcmpc_ros.backends.numpy.subproblem import Subproblem
from pcmpc_ros.backends.numpy.workspace import LEAST_GIVE, LEAST_NORM, SETTLED, Workspace
from pcmpc_ros.problem import Problem

_ROUNDING = 4e-15  # of the iterate's magnitude: no residual can be asked to go under it
_WEIGHT_MARGIN = 1.2  # times a multiplier, since the merit's weight must exceed it
_LEAST_WEIGHT = 0.1  # of the largest multiplier over the stages, and of the price
_FADING = 0.98  # of a motion's memory, in a step
_LARGE_MULTIPLIER = 1e5  # unscaled, the gradient's rounding grows with any above it
_LEAST_MOVE = 0.1  # of the tolerance: a plan that moves on by less is not worth a shift
_HAIR = 1e-15  # of an input's terms: by so much, rounding may carry it past its bound


class Iterate(Workspace):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.stages = Stages(self.stage, self.parameters)
        self._cones = Cones(self, self.stages)
        self.subproblem = Subproblem(self, self._cones)
        self._firm = slice(self.stage.hard_count, self.stage.firm_count)

    def evaluate(self) -> float:
        """Sets the figures, and `command` to the limited first input."""
        figures, nx = self.figures, self.nx
        following, self.jacobian = self.stages.integrate(self.w)
        figures.cost, self.cost_gradient[:] = self.stages.cost(self.w)
        self.defect[:] = np.column_stack([self.state, following]) - self.w[:nx]
        of_cones = self._cones.turn()
        errors, broken = self._evaluate_constraints()
        errors = np.vstack([errors[: self.stage.limit_count], of_cones])
        gradient = self.cost_gradient + np.einsum("kcj,ck->jk", self._rows, self.multiplier)
        gradient[:, :-1] += np.einsum("kij,ik->jk", self.jacobian, self.costate[:, 1:])
        gradient[:nx] -= self.costate
        self.gradient[:] = gradient

        typical, steepness = self.typical[:, None], self.steepness[:, None]
        magnitude = _norm(self.w * steepness, self.costate * typical[:nx])
        figures.motion = motion(self)
        used = figures.range_share * max(figures.motion, figures.memory)
        least = _ROUNDING / figures.tolerance * magnitude + LEAST_NORM
        figures.size = max(min(used, figures.input_range), least)
        if figures.is_scaled:
            figures.error = _norm(self.defect * steepness[:nx], gradient * typical, errors)
        else:
            most = np.abs(self.multiplier[self.stage.hard_count :]).max(initial=_LARGE_MULTIPLIER)
            figures.error = _norm(self.defect, _LARGE_MULTIPLIER / most * gradient, errors)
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
        m[limits] = self.subproblem.allowed(m)[limits]
        self.reach[:] = np.einsum("kcj,jk->ck", self._rows**2, self.variance)
        give = self.reach + LEAST_REACH * (self._rows**2 @ self.typical**2).T
        give[self._cones.rows], give[limits.stop :] = self._cones.give, 0.0
        self.firmness[:], broken = np.where(give > LEAST_GIVE, 1 / give, 0.0), self.breach()
        if self.figures.is_scaled:
            change = self.subproblem.allowed(m + g * self.firmness) - m
            return change * np.sqrt(give), np.where(broken > 0, broken / np.sqrt(give), 0.0)
        above = m - self.subproblem.least()
        inside = np.fmin(np.minimum(-g, above), -g * above)
        return np.where(g > 0, np.minimum(g, self.price - m), inside), broken

    def _limit_command(self) -> None:
        command, limited = self.w[self.nx :, 0].copy(), list(self.stage.remembered)
        last, change = self.state[len(self.stage.dynamics) :], self.max_change[limited]
        command[limited] = np.clip(command[limited], last - change, last + change)
        self.command[:] = np.clip(command, self.lower, self.upper)

    def linearize(self, curvature: float) -> None:
        """Builds the subproblem: from 0, with Gauss-Newton's Hessian, to 1, with the exact one."""
        weights = curvature * self.costate[:, 1:], curvature * self.multiplier
        self.subproblem.pose(self.stages.hessian(self.w, *weights), self.jacobian, self._rows)

    def remember_motion(self) -> None:
        """One wild reading does not count, and old motions fade."""
        figures = self.figures
        figures.memory = max(_FADING * figures.memory, min(figures.motion, figures.last_motion))
        figures.last_motion = figures.motion

    def shift(self, preview_moves: bool) -> None:
        """Moves one stage on, and expects the new first state. It does not evaluate."""
        with_input = np.array(self.stage.has_input, dtype=bool)
        moving = np.array([not row.is_terminal for row in self.stage.rows], dtype=bool)
        self.w[self.nx :, -1] = self.w[self.nx :, -2]
        self.multiplier[with_input, -1] = self.multiplier[with_input, -2]
        self.multiplier[moving, :-1] = self.multiplier[moving, 1:]
        self.multiplier[with_input, -1] = self.multiplier[~with_input, 0] = 0
        for series in (self.w, self.costate, self.stated)[: 2 + preview_moves]:
            series[:, :-1] = series[:, 1:]
        self.state[:], self.figures.is_ahead = self.w[: self.nx, 0], True

    def follows_plan(self) -> bool:
        """Whether the plant has just moved as planned, and the plan moves on enough to matter."""
        figures, plant = self.figures, slice(len(self.stage.dynamics))
        gaps = [*(self.state - self.outlook)[:, plant], self.w[plant, 1] - self.w[plant, 0]]
        from_last, from_expected, ahead = np.sum(np.square(gaps * self.steepness[plant]), axis=1)
        self.outlook[:] = self.w[: self.nx, :2].T
        least = _LEAST_MOVE * figures.tolerance * figures.size * figures.size
        return bool(from_expected < from_last / 2 and ahead > least)

    def factorize(self) -> bool:
        """For a prediction. Returns whether all pivots are positive."""
        self.linearize(1.0)
        return self.subproblem.factorize()

    def _step_from(self, point: np.ndarray, length: float) -> float:
        self.point[:] = point + length * self.direction
        for row, (index, side, is_bound) in enumerate(self.stage.hard if length == 1 else ()):
            if is_bound:  # a model may be undefined a hair beyond it
                u, change = self.w[self.nx + index, :-1], self.direction[self.nx + index, :-1]
                u -= side * np.fmax(self.expected[row, :-1] + _HAIR * (abs(u) + abs(change)), 0)
        return self.evaluate()

    def _step_to_solution(self, outcome: int) -> float:
        is_settled = settle(self.subproblem, outcome) == SETTLED
        return self._step_from(self.point, 1.0) if is_settled else math.inf

    def predict(self) -> float:
        """The paper's prediction for the state, from the factorisation."""
        return self._step_to_solution(self.subproblem.solve(affine=self.figures.is_scaled))

    def refine(self) -> float:
        """A Newton step with the last linearisation, from an iterate that has been evaluated."""
        self.subproblem.keep_active_set()
        return self._step_to_solution(self.subproblem.solve())

    def newton_step(self) -> float:
        """Where a pivot is not positive, it takes none, and the residual is infinite."""
        self.linearize(1.0)
        return self._step_to_solution(self.subproblem.solve())

    def begin_search(self) -> float:
        """Along the subproblem's solution. Returns the change of the merit that it predicts."""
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
        return float(expected + np.sum(weight * self.breach(self.expected)) - self.merit())

    def merit(self) -> float:
        if self.figures.residual == math.inf:
            return math.inf
        errors = np.sum(self.defect_weight * np.abs(self.defect)) + self._cones.beyond_directions()
        return float(self.figures.cost + errors + np.sum(self.violation_weight * self.breach()))

    def try_step(self, length: float) -> float:
        """Moves this share of the way from where the search began."""
        return self._step_from(self.origin, length)

    def roll_out(self, kept: float) -> float:
        """Runs the model along the iterate, under the last factorisation's feedback law.

        `kept` is the share that stays of the defects where the search began.
        """
        state, nx = self.state, self.nx
        for k, w in enumerate(self.w.T):
            state = state - kept * self._origin_defect[:, k] if kept else state
            if k < self.horizon:
                w += self.subproblem.riccati.with_feedback(
                    k, state - w[:nx], np.zeros(self.nw - nx)
                )
            w[:nx] = state
            if k < self.horizon:
                self.stages.limit_inputs(k, w)
                state = self.stages.advance(k, w)
        return self.evaluate()

    def rescale(self) -> float:
        """Finds the variables' typical sizes, at an iterate that has been evaluated."""
        self.linearize(0.0)
        rescale(self, self.subproblem)
        return self.evaluate()


def _norm(*parts: np.ndarray) -> float:
    return math.sqrt(sum(np.sum(part**2) for part in parts))
