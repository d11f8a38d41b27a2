"""Checks a converged step against a tight solution of the same problem."""

from __future__ import annotations

import numpy as np

from pcmpc_ros import Controller, Problem


class Audit:
    def __init__(self, problem: Problem) -> None:
        self._tight = Controller(problem, tolerance=1e-8)
        self._angles = problem.definition.angles

    def tight_input(self, controller: Controller, measured: np.ndarray) -> np.ndarray:
        """Descends from the controller's plan, with new scales. NaN if that does not converge."""
        tight, theirs = self._tight, controller.tracker.kernel
        kernel, effort, state = tight.tracker.kernel, tight.tracker.effort, measured.copy()
        state[self._angles] = controller.feed.unwrapped(measured)[self._angles]
        tight.reset()
        tight.feed.table = controller.feed.table
        tight.feed.take_in(state, None)
        kernel.state[len(state) :] = theirs.state[len(state) :]
        kernel.point[:] = theirs.point
        kernel.forget_scales()
        kernel.price[:] = theirs.price
        kernel.evaluate()
        kernel.figures.size = 0
        kernel.rescale()
        kernel.figures.memory = theirs.figures.memory
        effort.corrections, effort.limit = 0, 300
        status = tight.tracker.recovery.descend()
        return kernel.command.copy() if status == "converged" else kernel.command * np.nan
