"""Our controller, through its public API. The times include passing the state and the input."""

from __future__ import annotations

from time import perf_counter

import numpy as np

import pcmpc_ros
from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case
from benchmarks.solvers.export import problem_and_trial

VARIANTS = {method: (method, "c") for method in ("pc", "shift", "lookahead")}
VARIANTS["pc (NumPy)"] = "pc", "numpy"


def versions() -> str:
    return f"pcmpc_ros {pcmpc_ros.__version__}"


def takes(case: Case, variant: str) -> bool:
    return case.is_plain or "NumPy" not in variant


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        problem, self._trial = problem_and_trial(case.name)
        self._controller = pcmpc_ros.Controller(
            problem, *VARIANTS[variant], TOLERANCE, MAX_ITERATIONS
        )

    def start(self, state: np.ndarray) -> np.ndarray:
        self._controller.set_parameters(self._trial.parameters_at(state))
        self._controller.reset()
        return self._controller.step(state).input

    def step(self, state: np.ndarray, step: int) -> tuple:
        controller, moved = self._controller, self._trial.parameters_at(state, step)
        began = perf_counter()
        controller.prepare()
        arrived = perf_counter()
        if moved:
            controller.set_parameters(moved)
        made = controller.step(state)
        done = perf_counter()
        return made.input, done - arrived, done - began, made.corrections, made.converged
