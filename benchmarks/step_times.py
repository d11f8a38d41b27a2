"""What moving parameters and supervision add to a step, how it grows, and how long builds take."""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from benchmarks.mujoco_arm import Bench
from pcmpc_ros import Controller, Problem, simulate
from pcmpc_ros.backends.c.library import Library
from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.model_loader import SHIPPED
from pcmpc_ros.scenario.scenario import Scenario


def microseconds(function: Callable[[], object]) -> float:
    return float(1e6 * np.median(timeit.repeat(function, number=128, repeat=51)) / 128)


def through_python(name: str) -> list[str]:
    """At rest, so that neither needs a correction. The goal moves by a hair."""
    scenario = Scenario(name)
    problem, goal = scenario.problem, scenario.controller.reference_parameters[0]

    def stepper(shape: tuple[int, ...] | None) -> Callable[[], object]:
        controller = Controller(problem)
        state = simulate(controller, scenario.simulator.initial_state, 400).final_state
        if shape is None:
            return lambda: controller.step(state)
        values = (problem.parameters[goal] + np.full(shape, each)[()] for each in (1e-9, -1e-9))
        changes = itertools.cycle([{goal: value} for value in values])
        return lambda: (controller.set_parameters(next(changes)), controller.step(state))

    steppers = [stepper(shape) for shape in (None, (), (problem.horizon + 1,))]
    # In turns, as the machine's speed drifts.
    rounds = np.array([[timeit.timeit(each, number=128) for each in steppers] for _ in range(51)])
    ratios = np.median(rounds[:, 1:] / rounds[:, :1], axis=0)
    return [name, f"{1e6 * np.median(rounds[:, 0]) / 128:.1f}", *(f"{r:.2f}" for r in ratios)]


def arms_tick() -> str:
    """While the shipped arm follows a trajectory in MuJoCo."""
    bench, spent = Bench(None), Counter[str]()
    bench.run(0.3)
    bench.move([0.5, 0.3, -0.4, 0.6, -0.5, 0.7], 6)
    pilot = bench.pilot

    def timed(name: str, function: Callable, *arguments: Any, **named: Any) -> Any:
        began = time.perf_counter()
        result = function(*arguments, **named)
        spent.update({name: 1e6 * (time.perf_counter() - began), f"{name}s": 1})
        return result

    for owner, name in [
        *((pilot, n) for n in ("decide", "sent", "prepare")),
        (pilot.controller, "step"),
    ]:
        setattr(owner, name, partial(timed, name, getattr(owner, name)))
    bench.run(5)
    whole = (spent["decide"] + spent["sent"] + spent["prepare"]) / spent["steps"]
    solve = (spent["step"] + spent["prepare"]) / spent["steps"]
    return (
        f"an arm's tick takes {whole:.0f} µs, or {whole / solve:.1f} times its solve of {solve:.0f}"
    )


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
    memory = f"{Library(transcribe(problem), 'binding.c').size / 1e3:.0f}"
    return [
        str(horizon),
        f"{microseconds(lambda: controller.step(state)):.1f}",
        memory,
        f"{built:.2f}",
    ]


def start_up(model: str) -> float:
    code = f"from pcmpc_ros import *; Controller(models.{model}())"
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as os.environ["PCMPC_CACHE_DIR"]:
        for model in ("quadrotor", "arm"):
            first, cached = start_up(model), start_up(model)
            print(f"{model}, from process start: first {first:.2f} s, cached {cached:.2f} s\n")
        head = ["", "step (µs)", "times that, with a new goal", "with a new preview"]
        print(aligned([head, *map(through_python, SHIPPED)]), arms_tick(), sep="\n", end="\n\n")
        head = ["horizon", "prepare + step (µs)", "workspace (kB)", "build (s)"]
        print(aligned([head, *map(with_horizon, (20, 200, 2000))]))


if __name__ == "__main__":
    main()
