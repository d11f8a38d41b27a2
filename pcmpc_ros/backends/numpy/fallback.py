"""The plan to follow while the solver has no solution: the one in hand, or the unfinished one."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.backends.numpy.iterate import Iterate


class Fallback:
    def __init__(self, iterate: Iterate) -> None:
        self._iterate = iterate
        self.plan: np.ndarray | None = None  # each stage's variables
        self._is_ahead = False

    def hold(self, point: np.ndarray) -> None:
        """Takes the last solution, unless it already has a plan."""
        if self.plan is None:
            self.plan = point[: self._iterate.nw].copy()
            self._is_ahead = self._iterate.figures.is_ahead

    def choose(self, nominal_input: np.ndarray, may_use_iterate: bool) -> None:
        """Leaves the better plan's input in the command, and the iterate as it was."""
        iterate = self._iterate
        point, prices = iterate.point.copy(), iterate.price.copy()
        if self.plan is None:
            iterate.start_from(nominal_input)
        else:
            iterate.w[:] = self.plan
            if not self._is_ahead:
                catch_up(iterate)
        self._is_ahead = False
        iterate.evaluate()
        planned = iterate.command.copy()  # if the model cannot even be run, this is all there is
        best, self.plan, command = math.inf, iterate.w.copy(), planned
        for w in (self.plan, point[: iterate.nw])[: 1 + may_use_iterate]:
            if (merit := self._run(w)) < best:
                best, self.plan, command = merit, iterate.w.copy(), iterate.command.copy()
        iterate.point[:], iterate.price[:] = point, prices
        iterate.evaluate()
        iterate.command[:] = command

    def _run(self, w: np.ndarray) -> float:
        """What the model makes of a plan from the measured state, under linear feedback."""
        iterate = self._iterate
        iterate.w[:] = w
        iterate.evaluate()
        iterate.rescale()
        if iterate.roll_out(0.0) == math.inf:
            return math.inf
        return iterate.figures.cost + iterate.penalty(iterate.stage.hard_count)


def catch_up(iterate: Iterate) -> bool:
    """Moves the iterate one stage on, unless the plant has clearly stayed at its first."""
    state = iterate.state.copy()
    gaps = (state[:, None] - iterate.w[: iterate.nx, :2]) * iterate.steepness[: iterate.nx, None]
    first, second = np.square(gaps).sum(axis=0)
    if is_due := not 2 * first < second:
        iterate.remember_motion()
        iterate.shift(False)
        iterate.state[:] = state
    return is_due
