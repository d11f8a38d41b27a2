"""Cones in NumPy. csrc/cones.h explains the method."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.kernel.numpy_stages import Stages

LEAST_REACH, RIGIDITY = 1e-4, 1e7


class Cones:
    def __init__(self, kernel: Kernel, stages: Stages) -> None:
        self._kernel, self._stages, first = kernel, stages, kernel.stage.limit_count
        #: Each cone's first row, its entries' rows, and its direction.
        self._each = [
            (row, own, kernel.directions[own.start - first : own.stop - first])
            for row, own in kernel.stage.cones
        ]
        #: The cones' pairs of rows, and the inverse of their firmness.
        self.rows = [row + side for row, _ in kernel.stage.cones for side in (0, 1)]
        self.give = np.zeros((len(self.rows), kernel.horizon + 1))
        self._stiffness = np.zeros((len(self._each), kernel.horizon + 1))

    def turn(self) -> np.ndarray:
        """Returns their part of the residual, for each cone and stage."""
        kernel, errors = self._kernel, np.zeros_like(self._stiffness)
        if not self._each:
            return errors
        kernel.directions[:] = 0
        values, slopes = self._stages.constraints(kernel.w)
        variance = kernel.variance + LEAST_REACH * kernel.typical[:, None] ** 2
        gives = np.einsum("kcj,jk->ck", slopes**2, variance)
        for cone, (row, own, direction) in enumerate(self._each):
            price = kernel.price[row + 1] = kernel.price[row]
            total, vector = self._allowed(row, own), kernel.multiplier[own]
            give = gives[row] + gives[own].mean(axis=0)
            firmness = np.where(give > 1e-280, 1 / give, 0.0)
            aim = vector + 2 * firmness * values[own]
            length = np.linalg.norm(aim, axis=0)
            direction[:] = np.where(length > 0, aim / length, np.eye(len(aim), 1))
            along = np.sum(direction * vector, axis=0)
            across = np.linalg.norm(vector - along * direction, axis=0)
            errors[cone] = across * np.sqrt(give) / 2 if kernel.figures.is_scaled else across
            kernel.multiplier[row : row + 2] = (total + along) / 2, (total - along) / 2
            self.give[2 * cone : 2 * cone + 2] = np.where(firmness > 0, give, 0.0)

            middle = total / 2 + firmness * values[row]
            ahead, behind = np.clip([middle + length / 2, middle - length / 2], 0, price)
            share = np.where(length > 0, (ahead - behind) / length, (middle > 0) & (middle < price))
            self._stiffness[cone] = 2 * firmness * share / np.maximum(1 - share, 1 / RIGIDITY)
        return errors

    def set_springs(self) -> None:
        kernel = self._kernel
        for stiffness, (row, own, direction) in zip(self._stiffness, self._each, strict=True):
            along = kernel.multiplier[row] - kernel.multiplier[row + 1]
            kernel.stiffness[own] = stiffness
            kernel.force[own] = along * direction + stiffness * kernel.constraint[own]

    def complete_multipliers(self, change: np.ndarray) -> None:
        for row, own, direction in self._each:
            change[own] += (change[row] - change[row + 1]) * direction

    def share_weights(self) -> None:
        for row, _, _ in self._each:
            pair = self._kernel.violation_weight[row : row + 2]
            pair[:] = pair.max(axis=0)

    def beyond_directions(self) -> float:
        kernel, excess = self._kernel, 0.0
        for row, own, _ in self._each:
            pair = kernel.constraint[row : row + 2]
            half = np.hypot((pair[0] - pair[1]) / 2, np.linalg.norm(kernel.constraint[own], axis=0))
            true = pair.mean(axis=0) + np.array([half, -half])
            excess += np.sum(kernel.violation_weight[row] * (true.clip(0) - pair.clip(0)))
        return excess

    def _allowed(self, row: int, own: slice) -> np.ndarray:
        multiplier, price = self._kernel.multiplier, self._kernel.price[row]
        total, length = (
            multiplier[row] + multiplier[row + 1],
            np.linalg.norm(multiplier[own], axis=0),
        )
        ahead, behind = np.clip([(total + length) / 2, (total - length) / 2], 0, price)
        multiplier[own] *= np.where(length > 0, (ahead - behind) / length, 0.0)
        return ahead + behind
