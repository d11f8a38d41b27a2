"""The quadratic subproblem in NumPy. csrc/subproblem.h and interior.h explain the method."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.kernel.base import INDEFINITE, Kernel
from pcmpc_ros.kernel.numpy_cones import RIGIDITY, Cones
from pcmpc_ros.kernel.numpy_riccati import Riccati

_FIRST_GAP = 1e-2
_MOST_PULL = 1e6  # a cost may also be large by a constant


class Subproblem:
    def __init__(self, kernel: Kernel, cones: Cones) -> None:
        self._kernel, self._cones = kernel, cones
        self.riccati = Riccati(kernel.nx, kernel.nw, kernel.horizon)
        self._factored: np.ndarray | None = None  # the stiffness in the factorisation
        self._is_hard = (np.arange(kernel.nc) < kernel.stage.hard_count)[:, None]

    def pose(self, hessian: np.ndarray, jacobian: np.ndarray, rows: np.ndarray) -> None:
        self.hessian, self.jacobian, self._rows = hessian, jacobian, rows
        self.damp(0.0)

    def least(self) -> np.ndarray:
        """Each multiplier lies between this and its price."""
        return np.where(self._kernel.is_equality, -self._kernel.price, 0.0)

    def allowed(self, multiplier: np.ndarray) -> np.ndarray:
        return np.clip(multiplier, self.least(), self._kernel.price)

    def _set_springs(self, rigid: np.ndarray, expected: np.ndarray, otherwise: np.ndarray) -> None:
        kernel = self._kernel
        kernel.stiffness[:] = np.where(rigid, RIGIDITY * kernel.firmness, 0.0)
        kernel.force[:] = np.where(
            rigid, expected + kernel.stiffness * kernel.constraint, otherwise
        )
        self._cones.set_springs()

    def damp(self, damping: float) -> None:
        kernel, self._factored = self._kernel, None
        self._damping = np.diag(damping * kernel.metric)
        v = kernel.multiplier + kernel.constraint * kernel.firmness
        self._set_springs(
            (v > self.least()) & (v < kernel.price), kernel.multiplier, self.allowed(v)
        )

    def keep_active_set(self) -> None:
        kernel = self._kernel
        held = kernel.multiplier + kernel.stiffness * kernel.constraint
        kernel.force[:] = np.where(kernel.stiffness > 0, held, self.allowed(kernel.force))
        self._cones.set_springs()

    def factorize(self) -> bool:
        stiffness = self._kernel.stiffness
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
        kernel, figures = self._kernel, self._kernel.figures
        w, costate, change = kernel.parts_of(kernel.direction)
        defect, pull = affine * kernel.defect, affine * (kernel.force - kernel.multiplier)
        defect[:, 0] = kernel.state - kernel.w[: kernel.nx, 0]
        gradient = affine * kernel.gradient + np.einsum("kcj,ck->jk", self._rows, pull)
        w[:], costate[:] = self.riccati.solve(gradient, defect)
        moved = np.einsum("kcj,jk->ck", self._rows, w)
        change[:], kernel.expected[:] = pull + kernel.stiffness * moved, kernel.constraint + moved
        multiplier = kernel.multiplier + change
        v = multiplier + kernel.expected * kernel.firmness
        slack = 0.03 * figures.tolerance * figures.size
        is_wrong = (self.allowed(v) - multiplier) ** 2 > slack * slack * kernel.firmness
        self._cones.complete_multipliers(change)
        return int(not is_wrong[: kernel.stage.limit_count].any())

    def switch(self) -> int:
        kernel, least = self._kernel, self.least()
        multiplier = kernel.multiplier + kernel.parts_of(kernel.direction)[2]
        was, high = kernel.stiffness > 0, multiplier > (least + kernel.price) / 2
        push = kernel.expected * kernel.firmness
        stays = (multiplier > least) & (multiplier < kernel.price)
        rigid = np.where(was, stays, np.where(high, push < 0, push > 0))
        self._set_springs(rigid, multiplier, np.where(high, kernel.price, least))
        return int(np.sum((rigid != was)[: kernel.stage.limit_count]))

    def start_interior(self) -> None:
        kernel = self._kernel
        unit = kernel.figures.size**2  # the multipliers grow with a cost that pulls far beyond it
        gap = _FIRST_GAP * min(max(unit, abs(kernel.figures.cost)), _MOST_PULL * unit)
        self._live = live = (kernel.firmness > 0) & (kernel.price > 0)
        g, price = np.where(live, kernel.constraint, 0.0), np.where(live, kernel.price, 1.0)
        least = np.where(kernel.is_equality, -price, 0.0)
        near = np.sqrt(gap / np.where(live, kernel.firmness, 1.0))
        margin = np.minimum(gap / np.maximum(np.abs(g), near), (price - least) / 2)
        above = np.minimum(
            np.maximum(live * kernel.multiplier - least, margin), price - least - margin
        )
        below = np.where(self._is_hard, 1.0, np.maximum(price - least - above, margin))
        excess = ~self._is_hard * np.maximum((below < above) * g, gap / below)
        # Each of the second pair goes to zero together with its partner in the first.
        self._rooms, self._gaps = (
            np.array([above, below]),
            np.array([np.maximum(-g, gap / above), excess]),
        )
        self._counts = np.array([live, live & ~self._is_hard])
        self._unmet = 1.0

    def _towards(self, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The changes that take each product to its aim, and the step at which one is zero."""
        kernel, rooms, gaps, counts = self._kernel, self._rooms, self._gaps, self._counts
        stiffness = 1 / ((gaps / rooms).sum(axis=0) + 1 / (RIGIDITY * kernel.firmness))
        stretch = kernel.constraint + aims[0] / rooms[0] - aims[1] / rooms[1]
        multiplier = self.least() + rooms[0]
        kernel.stiffness[:] = np.where(self._live, stiffness, 0.0)
        kernel.force[:] = np.where(self._live, multiplier + stiffness * stretch, 0.0)
        self._cones.set_springs()
        if self.solve() == INDEFINITE:
            return None
        change = kernel.multiplier + kernel.parts_of(kernel.direction)[2] - multiplier
        room_changes = np.where(counts, [change, -change], 0.0)
        gap_changes = np.where(counts, (aims - gaps * room_changes) / rooms - gaps, 0.0)
        shrinking = np.where(counts, np.maximum(-room_changes / rooms, -gap_changes / gaps), 0.0)
        return room_changes, gap_changes, 1 / shrinking.max(initial=1e-9)

    def _mean_product(
        self, room_changes: np.ndarray, gap_changes: np.ndarray, length: float
    ) -> float:
        products = (self._rooms + length * room_changes) * (self._gaps + length * gap_changes)
        return np.sum(products, where=self._counts) / (self._counts.sum() + 1e-9)

    def interior_step(self) -> float:
        if not (found := self._towards(np.zeros_like(self._gaps))):
            return -1.0
        rooms, gaps, length = *found[:2], min(1.0, found[2])
        mean = self._mean_product(rooms, gaps, 0.0)
        aim = mean * (self._mean_product(rooms, gaps, length) / mean) ** 3
        if not (found := self._towards(np.where(self._counts, aim - length * rooms * gaps, 0.0))):
            return -1.0
        rooms, gaps, length = *found[:2], min(1.0, 0.995 * found[2])
        gap = self._mean_product(rooms, gaps, length) / self._kernel.figures.size**2
        self._rooms, self._gaps = self._rooms + length * rooms, self._gaps + length * gaps
        self._unmet *= 1 - length
        return float(max(gap, 1e-3 * self._unmet))

    def leave_interior(self) -> None:
        kernel = self._kernel
        is_slack, gives_way = self._counts & (self._rooms <= self._gaps * kernel.firmness)
        force = np.where(self._live, np.where(gives_way, kernel.price, self.least()), 0.0)
        self._set_springs(self._live & ~is_slack & ~gives_way, self.least() + self._rooms[0], force)
