"""Cones in NumPy. csrc/cones.h explains the method."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.backends.numpy.stages import Stages
from pcmpc_ros.backends.numpy.workspace import LEAST_GIVE, Workspace

LEAST_REACH = 1e-4  # of a stage, as a share of the typical one. Both are variances
RIGIDITY = 1e7  # of a constraint that holds, over its firmness


class Cones:
    def __init__(self, ws: Workspace, stages: Stages) -> None:
        self._ws, self._stages, first = ws, stages, ws.stage.limit_count
        #: Each cone's first row, its entries' rows, and its direction.
        self._each = [
            (row, own, ws.directions[own.start - first : own.stop - first])
            for row, own in ws.stage.cones
        ]
        #: The cones' pairs of rows, and the inverse of their firmness.
        self.rows = [row + side for row, _ in ws.stage.cones for side in (0, 1)]
        self.give = np.zeros((len(self.rows), ws.horizon + 1))
        self._stiffness = np.zeros((len(self._each), ws.horizon + 1))

    def turn(self) -> np.ndarray:
        """Returns their part of the residual, for each cone and stage."""
        ws, errors = self._ws, np.zeros_like(self._stiffness)
        if not self._each:
            return errors
        ws.directions[:] = 0
        values, slopes = self._stages.constraints(ws.w)
        variance = ws.variance + LEAST_REACH * ws.typical[:, None] ** 2
        gives = np.einsum("kcj,jk->ck", slopes**2, variance)
        for cone, (row, own, direction) in enumerate(self._each):
            price = ws.price[row + 1] = ws.price[row]
            total, vector = self._allowed(row, own), ws.multiplier[own]
            give = gives[row] + gives[own].mean(axis=0)
            firmness = np.where(give > LEAST_GIVE, 1 / give, 0.0)
            aim = vector + 2 * firmness * values[own]
            length = np.linalg.norm(aim, axis=0)
            direction[:] = np.where(length > 0, aim / length, np.eye(len(aim), 1))
            along = np.sum(direction * vector, axis=0)
            across = np.linalg.norm(vector - along * direction, axis=0)
            errors[cone] = across * np.sqrt(give) / 2 if ws.figures.is_scaled else across
            ws.multiplier[row : row + 2] = (total + along) / 2, (total - along) / 2
            self.give[2 * cone : 2 * cone + 2] = np.where(firmness > 0, give, 0.0)

            middle = total / 2 + firmness * values[row]
            ahead, behind = np.clip([middle + length / 2, middle - length / 2], 0, price)
            share = np.where(length > 0, (ahead - behind) / length, (middle > 0) & (middle < price))
            self._stiffness[cone] = 2 * firmness * share / np.maximum(1 - share, 1 / RIGIDITY)
        return errors

    def set_springs(self) -> None:
        ws = self._ws
        for stiffness, (row, own, direction) in zip(self._stiffness, self._each, strict=True):
            along = ws.multiplier[row] - ws.multiplier[row + 1]
            ws.stiffness[own] = stiffness
            ws.force[own] = along * direction + stiffness * ws.constraint[own]

    def complete_multipliers(self, change: np.ndarray) -> None:
        for row, own, direction in self._each:
            change[own] += (change[row] - change[row + 1]) * direction

    def share_weights(self) -> None:
        for row, _, _ in self._each:
            pair = self._ws.violation_weight[row : row + 2]
            pair[:] = pair.max(axis=0)

    def beyond_directions(self) -> float:
        ws, excess = self._ws, 0.0
        for row, own, _ in self._each:
            pair = ws.constraint[row : row + 2]
            half = np.hypot((pair[0] - pair[1]) / 2, np.linalg.norm(ws.constraint[own], axis=0))
            true = pair.mean(axis=0) + np.array([half, -half])
            excess += np.sum(ws.violation_weight[row] * (true.clip(0) - pair.clip(0)))
        return excess

    def _allowed(self, row: int, own: slice) -> np.ndarray:
        multiplier, price = self._ws.multiplier, self._ws.price[row]
        total = multiplier[row] + multiplier[row + 1]
        length = np.linalg.norm(multiplier[own], axis=0)
        ahead, behind = np.clip([(total + length) / 2, (total - length) / 2], 0, price)
        multiplier[own] *= np.where(length > 0, (ahead - behind) / length, 0.0)
        return ahead + behind
