"""Runs closed loops on request. Requests and answers are lines of JSON.

A family's module has VARIANTS, versions(), takes(case, variant), and Solver(case, variant) with
start(state) and step(state, step). step() times itself, and returns the input, the feedback time,
the whole time, the iterations and whether it converged.
"""

from __future__ import annotations

import gc
import importlib
import json
import os
import sys
from typing import Any

import numpy as np

from benchmarks.solvers.case import Case


def closed_loop(case: Case, solver: Any, seed: int | None) -> dict[str, Any]:
    """The first solve is made offline, as in the paper, so step 0 is not reported."""
    plant, state, cost, rows = case.discrete(), np.array(case.start), 0.0, []
    noise = np.random.default_rng(seed).standard_normal((case.steps, len(state))) * case.noise
    noise *= seed is not None
    gc.disable()
    try:
        for step in range(case.steps):
            measured = state + noise[step]
            if step == 0:
                command = solver.start(measured)
            else:
                command, *figures = solver.step(measured, step)
                rows.append([float(figure) for figure in figures])
            target = case.targets(measured, step)[0] if case.target_moves else case.target
            cost += np.dot(case.weights, (np.append(state, command) - target) ** 2) / 2
            state = plant(state, command, *case.parameter_course[step : step + 1])
    except (OverflowError, ValueError):  # the loop diverged
        cost = np.inf
    gc.enable()
    return {"rows": rows, "cost": cost}


def main() -> None:
    # Solvers and compilers print, so the answers get a channel of their own.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    family = importlib.import_module(f"benchmarks.solvers.{sys.argv[1]}")
    print(
        json.dumps({"variants": list(family.VARIANTS), "versions": family.versions()}), file=answers
    )
    solvers = {}
    for line in sys.stdin:
        request = json.loads(line)
        case, variant = Case(**request["case"]), request["variant"]
        if not family.takes(case, variant):
            print("null", file=answers)
            continue
        if (case.name, variant) not in solvers:
            solvers[case.name, variant] = family.Solver(case, variant)
        answer = closed_loop(case, solvers[case.name, variant], request["seed"])
        print(json.dumps(answer), file=answers)


if __name__ == "__main__":
    main()
