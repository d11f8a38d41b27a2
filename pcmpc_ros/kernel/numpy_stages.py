"""All stages' values and derivatives at once, chained through the integrator, in NumPy."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.codegen.numpy_source import stage_functions
from pcmpc_ros.codegen.transcription import Transcription


class Stages:
    """Vectors are [component, stage], and matrices [stage, row, column]."""

    def __init__(self, stage: Transcription, fingerprint: str, parameters: np.ndarray) -> None:
        self._stage, self._parameters = stage, parameters
        self._functions = stage_functions(stage, fingerprint)
        self._size = len(stage.variables)
        remembered = [stage.state_count + i for i in stage.remembered]
        self._rows = [*range(len(stage.dynamics)), *remembered]  # of w, that make the next state

    def _vectors(self, name: str, w: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        values = getattr(self._functions, name)(w, self._parameters[:, : w.shape[1]], *weights)
        stacked = np.empty((len(values), w.shape[1]))
        for row, value in enumerate(values):
            stacked[row] = value
        return stacked

    def _matrices(self, name: str, rows: int, w: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        matrices = np.zeros((w.shape[1], rows, self._size))
        if places := getattr(self._functions, f"{name}_at"):
            i, j = zip(*places, strict=True)
            matrices[:, i, j] = self._vectors(name, w, *weights).T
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
            values = self._functions.constraints(at_zero, self._parameters[:, k])
            for (i, side, _), g in zip(self._stage.hard, values, strict=False):
                w[nx + i] = side * min(side * w[nx + i], -g)

    def advance(self, k: int, w: np.ndarray) -> np.ndarray:
        """The next state after stage k."""
        plant, parameters = len(self._stage.dynamics), self._parameters[:, k]
        rest = w[plant:]
        following = self._stage.scheme.advance(
            lambda x: np.array(self._functions.dynamics([*x, *rest], parameters), float), w[:plant]
        )
        return np.concatenate([following, w[self._rows[plant:]]])

    def integrate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stage's next state, and its Jacobian. Keeps what hessian() needs."""
        scheme, plant = self._stage.scheme, len(self._stage.dynamics)
        x = w[:, :-1].copy()
        dx = np.tile(np.eye(self._size), (x.shape[1], 1, 1))
        self._tape = []
        for _ in range(scheme.substeps):
            after, d_after = scheme.carry * x[:plant], scheme.carry * dx[:, :plant]
            slope, d_slope = np.zeros_like(after), np.zeros_like(d_after)
            for offset, weight in zip(scheme.offsets, scheme.weights, strict=True):
                at, d_at = x.copy(), dx.copy()
                at[:plant] += offset * slope
                d_at[:, :plant] += offset * d_slope
                jacobian = self._matrices("dynamics_jacobian", plant, at)
                slope, d_slope = self._vectors("dynamics", at), jacobian @ d_at
                after, d_after = after + weight * slope, d_after + weight * d_slope
                self._tape.append((at, d_at, jacobian))
            x[:plant], dx[:, :plant] = after, d_after
        return x[self._rows], dx[:, self._rows]

    def hessian(self, w: np.ndarray, costate: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        """Each stage's Hessian of the Lagrangian, at the w that integrate() last saw."""
        scheme, plant = self._stage.scheme, len(self._stage.dynamics)
        total = self._symmetric("stage_hessian", w, multiplier)
        if not costate.any():
            return total
        after, tape = costate[:plant], reversed(self._tape)
        for _ in range(scheme.substeps):
            before, passed_back = scheme.carry * after, np.zeros_like(after)
            for offset, weight in zip(scheme.offsets[::-1], scheme.weights[::-1], strict=True):
                at, d_at, jacobian = next(tape)
                adjoint = weight * after + passed_back
                second = self._symmetric("dynamics_hessian", at, adjoint)
                total[:-1] += d_at.transpose(0, 2, 1) @ second @ d_at
                through = np.einsum("kij,ik->jk", jacobian[:, :, :plant], adjoint)
                before, passed_back = before + through, offset * through
            after = before
        return total
