"""Checks a converged step against a tight solution of the same problem."""

from __future__ import annotations

import numpy as np

from pcmpc_ros import Controller, Problem


class Audit:
    def __init__(self, problem: Problem) -> None:
        self._tight = Controller(problem, tolerance=1e-8)

    def tight_input(
        self, controller: Controller, measured: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        """Descends from the controller's plan, with new scales. NaN if that does not converge.

        `last` is the input that rate limits counted from, if there was one.
        """
        tight = self._tight
        tight.reset()
        tight.table = controller.table
        tight.set_guess(*controller.plan())
        step = tight.step(controller.unwrapped(measured), applied_input=last)
        return step.input if step.converged else step.input * np.nan
