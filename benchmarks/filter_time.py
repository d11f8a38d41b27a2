"""What the filter adds to a step of the noisy quadrotor. The two take turns in one loop."""

from __future__ import annotations

from time import perf_counter

import numpy as np

from benchmarks.solvers.export import NOISE, problem_and_trial
from pcmpc_ros import Controller, Estimator, simulate

ROUNDS = 15


def main() -> None:
    problem, trial = problem_and_trial("quadrotor")
    run = simulate(problem, trial.start, trial.steps, noise=NOISE["quadrotor"])
    noise = np.random.default_rng(0).standard_normal(run.states.shape) * NOISE["quadrotor"]
    times = np.zeros((ROUNDS, trial.steps, 2))
    for rows in times:
        controller, estimator = Controller(problem), Estimator(problem, None, NOISE["quadrotor"])
        for row, measured, acted in zip(
            rows, run.states + noise, [None, *run.inputs], strict=False
        ):
            began = perf_counter()
            estimator.update(measured, acted)
            filtered = perf_counter()
            controller.step(measured)
            row[:] = filtered - began, perf_counter() - filtered
    update, step = 1e6 * np.median(times, axis=0)[1:].mean(axis=0)
    print(f"update {update:.1f} µs, whole step {step:.1f} µs: {update / step:.0%}")


if __name__ == "__main__":
    main()
