"""Where a step's time goes, how it grows with the horizon, and how long a build takes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable

import numpy as np
import sympy as sp

from pcmpc_ros import Controller, Problem
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.model_loader import SHIPPED
from pcmpc_ros.scenario.scenario import Scenario


def microseconds(function: Callable[[], object]) -> str:
    return f"{1e6 * np.median(timeit.repeat(function, number=100, repeat=51)) / 100:.2f}"


def operations(name: str) -> list[str]:
    scenario = Scenario(name)
    controller, state = Controller(scenario.problem), np.array(scenario.simulator.initial_state)
    controller.step(state)
    kernel = controller.tracker.kernel
    timed = [
        kernel.evaluate,
        lambda: kernel.linearize(1.0),
        kernel.solve,
        kernel.predict,
        kernel.correct,
        lambda: controller.step(state),
    ]
    return [name, *map(microseconds, timed)]


def with_horizon(horizon: int) -> list[str]:
    angle, rate, torque = sp.symbols("angle rate torque")
    problem = Problem(
        states=[angle, rate],
        inputs=[torque],
        dynamics=[rate, torque - 9.81 * sp.sin(angle)],
        stage_cost=10 * angle**2 + rate**2 + torque**2 / 10,
        sample_time=0.05,
        horizon=horizon,
        bounds={torque: (-3, 3)},
    )
    began = time.perf_counter()
    controller = Controller(problem)
    built, state = time.perf_counter() - began, np.array([1.0, 0.0])
    controller.step(state)
    memory = f"{controller.tracker.kernel.memory_size / 1e3:.0f}"
    return [str(horizon), microseconds(lambda: controller.step(state)), memory, f"{built:.2f}"]


def start_up() -> float:
    code = "from pcmpc_ros import *; Controller(models.quadrotor())"
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as os.environ["PCMPC_CACHE_DIR"]:
        print(
            f"quadrotor, from process start: first {start_up():.2f} s, cached {start_up():.2f} s\n"
        )
        head = ["µs", "evaluate", "linearize", "solve", "predict", "correct", "prepare + step"]
        print(aligned([head, *map(operations, SHIPPED)]), end="\n\n")
        head = ["horizon", "prepare + step (µs)", "workspace (kB)", "build (s)"]
        print(aligned([head, *map(with_horizon, (20, 200, 2000))]))


if __name__ == "__main__":
    main()
