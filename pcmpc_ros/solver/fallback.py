"""The plan to follow while the solver has no solution: the one in hand, or the unfinished one."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.kernel.base import Kernel


class Fallback:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.plan: np.ndarray | None = None  # each stage's variables
        self._is_ahead = False

    def hold(self, point: np.ndarray) -> None:
        """Takes the last solution, unless it already has a plan."""
        if self.plan is None:
            self.plan = point[: self._kernel.nw].copy()
            self._is_ahead = bool(self._kernel.figures.is_ahead)

    def choose(self, nominal_input: np.ndarray, may_use_iterate: bool) -> None:
        """Leaves the better plan's input in the command, and the iterate as it was."""
        kernel = self._kernel
        point, prices = kernel.point.copy(), kernel.price.copy()
        if self.plan is None:
            kernel.start_from(np.concatenate([kernel.state, nominal_input]))
        else:
            kernel.w[:] = self.plan
            if not self._is_ahead:
                catch_up(kernel)
        self._is_ahead = False
        kernel.evaluate()
        planned = kernel.command.copy()  # if the model cannot even be run, this is all there is
        best, self.plan, command = math.inf, kernel.w.copy(), planned
        for w in (self.plan, point[: kernel.nw])[: 1 + may_use_iterate]:
            if (merit := self._run(w)) < best:
                best, self.plan, command = merit, kernel.w.copy(), kernel.command.copy()
        kernel.point[:], kernel.price[:] = point, prices
        kernel.evaluate()
        kernel.command[:] = command

    def _run(self, w: np.ndarray) -> float:
        """What the model makes of a plan from the measured state, under linear feedback."""
        kernel = self._kernel
        kernel.w[:] = w
        kernel.evaluate()
        kernel.rescale()
        if not 0 <= kernel.roll_out(0.0) < math.inf:
            return math.inf
        return kernel.figures.cost + kernel.penalty(kernel.stage.hard_count)


def catch_up(kernel: Kernel) -> bool:
    """Moves the iterate one stage on, unless the plant has clearly stayed at its first."""
    state = kernel.state.copy()
    with np.errstate(all="ignore"):
        gaps = (state[:, None] - kernel.w[: kernel.nx, :2]) * kernel.steepness[: kernel.nx, None]
        first, second = np.square(gaps).sum(axis=0)
    if is_due := not 2 * first < second:
        kernel.shift()
        kernel.state[:] = state
    return is_due
