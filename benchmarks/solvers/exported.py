"""The exported library, with the peers' flags. As for them, only the call is timed."""

from __future__ import annotations

import ctypes
import hashlib
import subprocess
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case
from benchmarks.solvers.export import problem_and_trial
from pcmpc_ros.export.library import Example, Library
from pcmpc_ros.settings.controller import ControllerSettings

VARIANTS = {"exported C": "pc"}
_COMPILER = ("cc", "-O2", "-march=native", "-fPIC", "-shared")


def versions() -> str:
    return subprocess.run(["cc", "--version"], capture_output=True, text=True).stdout.splitlines()[
        0
    ]


def takes(case: Case, variant: str) -> bool:
    return True


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        problem, self._trial = problem_and_trial(case.name)
        settings = ControllerSettings(
            method=VARIANTS[variant], tolerance=TOLERANCE, max_corrections=MAX_ITERATIONS
        )
        library = Library("ours", problem, settings, Example("benchmark", case.start, 1))
        digest = hashlib.sha256(repr(library.words).encode()).hexdigest()[:12]
        built = Path("build/bench", f"exported_{digest}", "ours.so").absolute()
        if not built.exists():
            source = library.write(built.parent)[1]
            subprocess.run([*_COMPILER, source, "-lm", "-o", built], check=True)
        self._library = ctypes.CDLL(str(built))
        self._controller = ctypes.byref(ctypes.create_string_buffer(library.words["MEMORY_8"]))
        self._state, self._input = ((ctypes.c_double * size)() for size in case.sizes)

    def start(self, state: np.ndarray) -> np.ndarray:
        self._library.ours_init(self._controller)
        return self.step(state, 0)[0]

    def step(self, state: np.ndarray, step: int) -> tuple:
        library, controller = self._library, self._controller
        for name, values in self._trial.parameters_at(state, step).items():
            if library.ours_set_preview(
                controller, name.encode(), ctypes.c_void_p(values.ctypes.data)
            ):
                raise RuntimeError(f"{name} was refused")
        self._state[:] = state
        call = library.ours_step
        measured = ctypes.byref(self._state)
        command = ctypes.byref(self._input)
        began = perf_counter()
        status = call(controller, measured, command)
        seconds = perf_counter() - began
        return (
            np.array(self._input),
            seconds,
            seconds,
            library.ours_corrections(controller),
            status <= 1,  # converged or relaxed
        )
