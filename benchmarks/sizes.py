"""Runs every C entry point over a range of sizes, compilers and vector widths, against NumPy.

A compiler's fault can show at one size alone, and as a crash, so each case has its own process.
"""

from __future__ import annotations

import argparse
import itertools
import os
import platform
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import sympy as sp

from pcmpc_ros import Controller, Estimator, Problem
from pcmpc_ros.backends.batch import Batch
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.problem.readings import expressions_of


def chain(size: int) -> Problem:
    x, u = sp.symbols(f"x:{size}"), sp.Symbol("u")
    return Problem(
        states=x,
        inputs=[u],
        dynamics=[b - sp.sin(a) for a, b in zip(x, [*x[1:], u], strict=True)],
        stage_cost=sum((each - 1) ** 2 for each in x) + u**2,
        sample_time=0.1,
        horizon=5,
        bounds={u: (-1, 1), x[-1]: (None, 0.15)},
    )


def results(problem: Problem, readings: list[int], backend: str) -> list[np.ndarray]:
    size, found = len(problem.states), []
    for count in dict.fromkeys(min(each, size) for each in readings):
        estimator = Estimator(problem, problem.states[:count], 0.01, backend=backend)
        found += [estimator.update([0.1 * k] * count, [0.5]).state for k in range(4)]
    controller = Controller(problem, backend=backend, tolerance=1e-8)
    found += [controller.step(np.full(size, start)).input for start in (0.0, 0.1, 0.5)]
    batch = Batch(problem, backend, [], expressions_of(problem, problem.state_names[:1]))
    w, p = np.full((3, size + 1), 0.2), np.ones((3, len(problem.parameters) + 1))
    moved = Motion(problem, backend).advance(w[0, :-1], w[0, -1:], p[0, :-1])
    return [*found, *batch.step(w, p, True), *batch.measure(w, p), moved]


def targets() -> list[str]:
    """One for each vector width that this machine runs."""
    if platform.machine() != "x86_64":
        return [""]
    flags = Path("/proc/cpuinfo").read_text().split()
    levels = {"x86-64": "sse2", "x86-64-v3": "avx2", "native": "avx512f"}
    return [f"-march={level}" for level, flag in levels.items() if flag in flags]


def failure(compiler: str, target: str, size: int, readings: list[int]) -> str:
    """Empty if the case passes."""
    command = [sys.executable, "-m", "benchmarks.sizes", "--here", "--sizes", str(size)]
    done = subprocess.run(
        [*command, "--readings", *map(str, readings)],
        env={**os.environ, "CC": compiler, "PCMPC_CFLAGS": f"{target} -Wall -Werror"},
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    return f"exit code {done.returncode}: {done.stderr[-300:]}" if done.returncode else ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=range(1, 18))
    parser.add_argument("--readings", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--here", action="store_true", help="one size, in this process")
    arguments = parser.parse_args()
    if arguments.here:
        warnings.simplefilter("ignore")
        problem = chain(*arguments.sizes)
        both = (results(problem, arguments.readings, backend) for backend in ("c", "numpy"))
        for compiled, plain in zip(*both, strict=True):
            np.testing.assert_allclose(compiled, plain, rtol=1e-4, atol=1e-5)
        return 0
    compilers = [name for name in ("gcc", "clang") if shutil.which(name)]
    cases, failed = list(itertools.product(compilers, targets(), arguments.sizes)), 0
    for case in cases:
        if text := failure(*case, arguments.readings):
            failed += 1
            print(*case, text, flush=True)
    print(f"{failed} of {len(cases)} cases failed, with {' and '.join(compilers)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
