"""The quadratic subproblem in NumPy. csrc/subproblem.h and interior.h explain the method."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.backends.numpy.cones import RIGIDITY, Cones
from pcmpc_ros.backends.numpy.riccati import Riccati
from pcmpc_ros.backends.numpy.workspace import INDEFINITE, SETTLED, UNSETTLED, Workspace

_FIRST_GAP = 1e-2  # of the cost, where the interior point starts
_MOST_PULL = 1e6  # a cost may also be large by a constant
_SPRING_SLACK = 0.03  # of the tolerance, so that the springs' error leaves room for the rest
_TO_THE_EDGE = 0.995  # of the longest step, so that the point stays interior
_UNMET_WEIGHT = 1e-3  # in the distance, of the share of the start's errors that short steps left
_LEAST_DIVISOR = 1e-9  # where no constraint counts, or none shrinks


class Subproblem:
    def __init__(self, ws: Workspace, cones: Cones) -> None:
        self._ws, self._cones = ws, cones
        self.riccati = Riccati(ws.nx, ws.nw, ws.horizon)
        self._factored: np.ndarray | None = None  # the stiffness in the factorisation
        self._is_hard = (np.arange(ws.nc) < ws.stage.hard_count)[:, None]

    def pose(self, hessian: np.ndarray, jacobian: np.ndarray, rows: np.ndarray) -> None:
        self.hessian, self.jacobian, self._rows = hessian, jacobian, rows
        self.damp(0.0)

    def least(self) -> np.ndarray:
        """Each multiplier lies between this and its price."""
        return np.where(self._ws.is_equality, -self._ws.price, 0.0)

    def allowed(self, multiplier: np.ndarray) -> np.ndarray:
        return np.clip(multiplier, self.least(), self._ws.price)

    def _set_springs(self, rigid: np.ndarray, expected: np.ndarray, otherwise: np.ndarray) -> None:
        ws = self._ws
        ws.stiffness[:] = np.where(rigid, RIGIDITY * ws.firmness, 0.0)
        ws.force[:] = np.where(rigid, expected + ws.stiffness * ws.constraint, otherwise)
        self._cones.set_springs()

    def damp(self, damping: float) -> None:
        """Adds this multiple of `metric` to the Hessian."""
        self._damping, self._factored = np.diag(damping * self._ws.metric), None
        self.guess_active_set()

    def guess_active_set(self) -> None:
        ws = self._ws
        v = ws.multiplier + ws.constraint * ws.firmness
        self._set_springs((v > self.least()) & (v < ws.price), ws.multiplier, self.allowed(v))

    def keep_active_set(self) -> None:
        ws = self._ws
        held = ws.multiplier + ws.stiffness * ws.constraint
        ws.force[:] = np.where(ws.stiffness > 0, held, self.allowed(ws.force))
        self._cones.set_springs()

    def factorize(self) -> bool:
        stiffness = self._ws.stiffness
        if self._factored is None or not np.array_equal(stiffness, self._factored):
            squares = np.einsum("kci,ck,kcj->kij", self._rows, stiffness, self._rows)
            is_positive = self.riccati.factorize(
                self.hessian + squares + self._damping, self.jacobian
            )
            self._factored = stiffness.copy() if is_positive else None
        return self._factored is not None

    def solve(self, affine: bool = True) -> int:
        """Without `affine`, only the part that is linear in the measured state."""
        if not self.factorize():
            return INDEFINITE
        ws, figures = self._ws, self._ws.figures
        w, costate, change = ws.parts_of(ws.direction)
        defect, pull = affine * ws.defect, affine * (ws.force - ws.multiplier)
        defect[:, 0] = ws.state - ws.w[: ws.nx, 0]
        gradient = affine * ws.gradient + np.einsum("kcj,ck->jk", self._rows, pull)
        w[:], costate[:] = self.riccati.solve(gradient, defect)
        moved = np.einsum("kcj,jk->ck", self._rows, w)
        change[:], ws.expected[:] = pull + ws.stiffness * moved, ws.constraint + moved
        multiplier = ws.multiplier + change
        v = multiplier + ws.expected * ws.firmness
        slack = _SPRING_SLACK * figures.tolerance * figures.size
        is_wrong = (self.allowed(v) - multiplier) ** 2 > slack * slack * ws.firmness
        self._cones.complete_multipliers(change)
        return UNSETTLED if is_wrong[: ws.stage.limit_count].any() else SETTLED

    def switch(self) -> int:
        ws, least = self._ws, self.least()
        multiplier = ws.multiplier + ws.parts_of(ws.direction)[2]
        was, high = ws.stiffness > 0, multiplier > (least + ws.price) / 2
        push = ws.expected * ws.firmness
        stays = (multiplier > least) & (multiplier < ws.price)
        rigid = np.where(was, stays, np.where(high, push < 0, push > 0))
        self._set_springs(rigid, multiplier, np.where(high, ws.price, least))
        return int(np.sum((rigid != was)[: ws.stage.limit_count]))

    def start_interior(self) -> None:
        ws = self._ws
        unit = ws.figures.size**2  # the multipliers grow with a cost that pulls far beyond it
        gap = _FIRST_GAP * min(max(unit, abs(ws.figures.cost)), _MOST_PULL * unit)
        self._live = live = (ws.firmness > 0) & (ws.price > 0)
        g, price = np.where(live, ws.constraint, 0.0), np.where(live, ws.price, 1.0)
        least = np.where(ws.is_equality, -price, 0.0)
        near = np.sqrt(gap / np.where(live, ws.firmness, 1.0))
        margin = np.minimum(gap / np.maximum(np.abs(g), near), (price - least) / 2)
        above = np.minimum(np.maximum(live * ws.multiplier - least, margin), price - least - margin)
        below = np.where(self._is_hard, 1.0, np.maximum(price - least - above, margin))
        excess = ~self._is_hard * np.maximum((below < above) * g, gap / below)
        # Each of the second pair goes to zero together with its partner in the first.
        self._rooms = np.array([above, below])
        self._gaps = np.array([np.maximum(-g, gap / above), excess])
        self._counts = np.array([live, live & ~self._is_hard])
        self._unmet = 1.0

    def _towards(self, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The changes that take each product to its aim, and the step at which one is zero."""
        ws, rooms, gaps, counts = self._ws, self._rooms, self._gaps, self._counts
        stiffness = 1 / ((gaps / rooms).sum(axis=0) + 1 / (RIGIDITY * ws.firmness))
        stretch = ws.constraint + aims[0] / rooms[0] - aims[1] / rooms[1]
        multiplier = self.least() + rooms[0]
        ws.stiffness[:] = np.where(self._live, stiffness, 0.0)
        ws.force[:] = np.where(self._live, multiplier + stiffness * stretch, 0.0)
        self._cones.set_springs()
        if self.solve() == INDEFINITE:
            return None
        change = ws.multiplier + ws.parts_of(ws.direction)[2] - multiplier
        room_changes = np.where(counts, [change, -change], 0.0)
        gap_changes = np.where(counts, (aims - gaps * room_changes) / rooms - gaps, 0.0)
        shrinking = np.where(counts, np.maximum(-room_changes / rooms, -gap_changes / gaps), 0.0)
        return room_changes, gap_changes, 1 / shrinking.max(initial=_LEAST_DIVISOR)

    def _mean_product(
        self, room_changes: np.ndarray, gap_changes: np.ndarray, length: float
    ) -> float:
        products = (self._rooms + length * room_changes) * (self._gaps + length * gap_changes)
        return np.sum(products, where=self._counts) / (self._counts.sum() + _LEAST_DIVISOR)

    def interior_step(self) -> float:
        if not (found := self._towards(np.zeros_like(self._gaps))):
            return -1.0
        rooms, gaps, length = *found[:2], min(1.0, found[2])
        mean = self._mean_product(rooms, gaps, 0.0)
        aim = mean * (self._mean_product(rooms, gaps, length) / mean) ** 3
        if not (found := self._towards(np.where(self._counts, aim - length * rooms * gaps, 0.0))):
            return -1.0
        rooms, gaps, length = *found[:2], min(1.0, _TO_THE_EDGE * found[2])
        gap = self._mean_product(rooms, gaps, length) / self._ws.figures.size**2
        self._rooms, self._gaps = self._rooms + length * rooms, self._gaps + length * gaps
        self._unmet *= 1 - length
        return float(max(gap, _UNMET_WEIGHT * self._unmet))

    def leave_interior(self) -> None:
        ws = self._ws
        is_slack, gives_way = self._counts & (self._rooms <= self._gaps * ws.firmness)
        force = np.where(self._live, np.where(gives_way, ws.price, self.least()), 0.0)
        self._set_springs(self._live & ~is_slack & ~gives_way, self.least() + self._rooms[0], force)
