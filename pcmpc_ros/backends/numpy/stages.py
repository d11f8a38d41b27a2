"""All stages' values and derivatives at once, chained through the integrator, in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.backends.numpy.workspace import LEAST_NORM
from pcmpc_ros.codegen.numpy_source import stage_functions
from pcmpc_ros.codegen.transcription import Transcription

_MOST_ITERATIONS = 60
_USUAL_ITERATIONS = 3  # after these, rounding is suspected
_LEAST_TERMS = 1e-3  # of the largest variable
_SOLVED = 1e-13  # an implicit step's error, relative to the size of its equation's terms
_NEARLY_SOLVED = 1e-8  # the same. With more left at the end, there is no solution


class Stages:
    """Vectors are [component, stage], and matrices [stage, row, column]."""

    def __init__(self, stage: Transcription, parameters: np.ndarray) -> None:
        self._stage, self.parameters = stage, parameters
        self._functions = stage_functions(stage)
        self._size = len(stage.variables)
        remembered = [stage.state_count + i for i in stage.remembered]
        self._rows = [*range(len(stage.dynamics)), *remembered]  # of w, that make the next state

    def _vectors(self, name: str, w: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        values = getattr(self._functions, name)(w, self.parameters[:, : w.shape[1]], *weights)
        stacked = np.empty((len(values), w.shape[1]))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked

    def _matrices(self, name: str, rows: int, w: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        matrices = np.zeros((w.shape[1], rows, self._size))
        written, swept, seeds = getattr(self._functions, f"{name}_at")
        parameters, all_seeds = self.parameters[:, : w.shape[1]], np.eye(seeds)[:, :, None]
        values = getattr(self._functions, name)(w, parameters, *weights, all_seeds)
        for (i, j), value in zip(written, values, strict=False):
            matrices[:, i, j] = value
        for (i, j), (seed, result) in swept.items():
            matrices[:, i, j] = values[len(written) + result][seed]
        return matrices

    def _symmetric(self, name: str, w: np.ndarray, weights: np.ndarray) -> np.ndarray:
        lower = self._matrices(name, self._size, w, weights)
        return lower + np.tril(lower, -1).transpose(0, 2, 1)

    def cost(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        values = self._vectors("cost_and_gradient", w)
        return float(values[0].sum()), values[1:]

    def constraints(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their values and then the soft ones' prices, and their Jacobian."""
        values = self._vectors("constraints", w)
        return values, self._matrices("constraint_jacobian", len(self._stage.rows), w)

    def limit_inputs(self, k: int, w: np.ndarray) -> None:
        """Holds the inputs of stage k inside their limits, in place."""
        if self._stage.hard:
            nx = self._stage.state_count
            at_zero = np.concatenate([w[:nx], np.zeros(len(w) - nx)])
            values = self._functions.constraints(at_zero, self.parameters[:, k])
            for (i, side, _), g in zip(self._stage.hard, values, strict=False):
                w[nx + i] = side * min(side * w[nx + i], -g)

    def advance(self, k: int, w: np.ndarray) -> np.ndarray:
        """The next state after stage k."""
        scheme, plant, every = self._stage.scheme, len(self._stage.dynamics), self.parameters
        x, self.parameters = w[:, None].copy(), every[:, k : k + 1]
        for _ in range(scheme.substeps):
            slopes: list[np.ndarray] = []
            for row in scheme.earlier:
                slopes.append(self._slope(x, row, slopes)[1])
            x[:plant] = scheme.carry * x[:plant] + _sum(scheme.weights, slopes)
        self.parameters = every
        return x[self._rows, 0]

    def _slope(
        self, x: np.ndarray, row: Sequence[float], slopes: list
    ) -> tuple[np.ndarray, np.ndarray]:
        """The point at which the next slope is taken, and that slope."""
        own, plant, at = self._stage.scheme.own, len(self._stage.dynamics), x.copy()
        start = x[:plant] + _sum(row, slopes)
        if not own:
            at[:plant] = start
            return at, self._vectors("dynamics", at)
        at = self._solve_implicit(at, start)
        return at, (at[:plant] - start) / own

    def _solve_implicit(self, at: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Newton's method for at = start + own f(at). NaN where it finds no solution."""
        own, plant = self._stage.scheme.own, len(start)

        def error_at(point: np.ndarray) -> np.ndarray:
            return start + own * self._vectors("dynamics", point) - point[:plant]

        error, length, weight = error_at(at), np.ones(at.shape[1]), None
        for count in range(_MOST_ITERATIONS):
            jacobian = self._matrices("dynamics_jacobian", plant, at)
            step = np.einsum("kij,jk->ik", self._inverse(jacobian), error)
            if weight is None:
                moved = np.abs(at) + np.pad(np.abs(step), ((0, len(at) - plant), (0, 0)))
                terms = own * np.einsum("kij,jk->ik", np.abs(jacobian), moved) + moved[:plant]
                weight = 1 / (terms + np.abs(start) + np.abs(error) + LEAST_NORM)
            if count == _USUAL_ITERATIONS:  # terms that cancel show in no derivative
                weight = 1 / (1 / weight + _LEAST_TERMS * np.abs(at).max(axis=0))
            size, trial = np.linalg.norm(weight * error, axis=0), at.copy()
            if not (size > _SOLVED).any():
                break
            trial[:plant] += length * step
            trial_error = error_at(trial)
            is_better = np.linalg.norm(weight * trial_error, axis=0) < size
            at, error = np.where(is_better, trial, at), np.where(is_better, trial_error, error)
            length = np.where(is_better, 1.0, length / 2)
        at[:plant] = np.where(size < _NEARLY_SOLVED, at[:plant] + step * (size <= _SOLVED), np.nan)
        return at

    def _inverse(self, jacobian: np.ndarray) -> np.ndarray:
        """Of I - own df/dx."""
        plant = jacobian.shape[1]
        matrix = np.eye(plant) - self._stage.scheme.own * jacobian[:, :, :plant]
        is_sound = np.isfinite(matrix).all(axis=(1, 2))
        is_sound[is_sound] = np.linalg.slogdet(matrix[is_sound])[0] != 0
        inverse = np.full_like(matrix, np.nan)
        inverse[is_sound] = np.linalg.inv(matrix[is_sound])
        return inverse

    def integrate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stage's next state, and its Jacobian. Keeps what hessian() needs."""
        scheme, plant = self._stage.scheme, len(self._stage.dynamics)
        x = w[:, :-1].copy()
        dx = np.tile(np.eye(self._size), (x.shape[1], 1, 1))
        self._tape = []
        for _ in range(scheme.substeps):
            slopes, d_slopes = list[np.ndarray](), list[np.ndarray]()
            for row in scheme.earlier:
                (at, slope), d_at = self._slope(x, row, slopes), dx.copy()
                d_at[:, :plant] += _sum(row, d_slopes)
                jacobian = self._matrices("dynamics_jacobian", plant, at)
                inverse = self._inverse(jacobian) if scheme.own else None
                d_slopes.append(jacobian @ d_at if inverse is None else inverse @ jacobian @ d_at)
                d_at[:, :plant] += scheme.own * d_slopes[-1]
                slopes.append(slope)
                self._tape.append((at, d_at, jacobian, inverse))
            x[:plant] = scheme.carry * x[:plant] + _sum(scheme.weights, slopes)
            dx[:, :plant] = scheme.carry * dx[:, :plant] + _sum(scheme.weights, d_slopes)
        return x[self._rows], dx[:, self._rows]

    def hessian(self, w: np.ndarray, costate: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        """Each stage's Hessian of the Lagrangian, at the w that integrate() last saw."""
        scheme, plant = self._stage.scheme, len(self._stage.dynamics)
        total = self._symmetric("stage_hessian", w, multiplier)
        if not costate.any():
            return total
        after, tape = costate[:plant], reversed(self._tape)
        for _ in range(scheme.substeps):
            adjoints, after = [weight * after for weight in scheme.weights], scheme.carry * after
            for row in scheme.earlier[::-1]:
                (at, d_at, jacobian, inverse), adjoint = next(tape), adjoints.pop()
                if inverse is not None:
                    adjoint = np.einsum("kij,ik->jk", inverse, adjoint)
                second = self._symmetric("dynamics_hessian", at, adjoint)
                total[:-1] += d_at.transpose(0, 2, 1) @ second @ d_at
                through = np.einsum("kij,ik->jk", jacobian[:, :, :plant], adjoint)
                adjoints = [
                    each + share * through for each, share in zip(adjoints, row, strict=True)
                ]
                after = after + through
        return total


def _sum(weights: Sequence[float], terms: Sequence[np.ndarray]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)
