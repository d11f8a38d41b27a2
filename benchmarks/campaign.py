"""Seeded closed loops with scattered starts, noise, kicks, target jumps and wrong parameters."""

from __future__ import annotations

import argparse
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from benchmarks.audit import Audit
from benchmarks.problems import TRIALS
from pcmpc_ros import Controller, Estimator, Problem
from pcmpc_ros.backends.base import METHODS
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.references import make_reference
from pcmpc_ros.reports.wording import aligned, counts
from pcmpc_ros.scenario.scenario import Scenario

STEPS = 100
CHANCE = 0.02  # of a kick at each step, and of a jump
FALSE_BEYOND = 0.01  # of an input's range, between a converged step and the tight solution


@dataclass(frozen=True)
class Upsets:
    spread: list[float]  # of the start and of each kick; the noise is 1% of it
    target: str = ""
    jump: float = 0.0
    uncertain: tuple[str, ...] = ()  # parameters that the plant has up to 20% off
    slip: float = 0.0  # or the share by which it takes its inputs wrongly


UPSETS = {
    "friction": Upsets([0.1, 0.1], "target", 0.2, ("mass", "gravity")),
    "hicks": Upsets([0.08, 0.3], "concentration_target", 0.05, ("rate_constant", "cooling")),
    "cartpole": Upsets([0.5, 1, 1, 1], "target", 1.0, ("cart_mass", "pole_mass", "length")),
    "quadrotor": Upsets(
        [1] * 3 + [0.5] * 3 + [0.2] * 3 + [1] * 3, "target_x", 1.0, ("mass", "inertia_x", "arm")
    ),
    "diffdrive": Upsets([0.5, 0.3, 1], "obstacle_y", 0.5, slip=0.2),
    "oscillating_masses": Upsets([1] * 4, slip=0.2),
    "cstr": Upsets([0.2, 0.2, 3, 3], slip=0.1),
    "kite": Upsets([0.03, 0.1, 0.3], slip=0.05),
    "race_car": Upsets([0.05, 0.01, 0.03, 0.05, 0.02, 0.01], slip=0.05),
    "furuta": Upsets([0.3, 0.3, 1, 1], slip=0.1),
    "furuta_upright": Upsets([0.1, 0.1, 0.5, 0.5], slip=0.05),
    "boiler": Upsets([10], slip=0.2),
    "pressure": Upsets([5e4], slip=0.2),
    "fine_stage": Upsets([5e-4, 1e-3], slip=0.2),
    "chain(3)": Upsets([0.02], slip=0.1),
}


@dataclass
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    converged: int = 0
    corrections: int = 0
    bad_inputs: int = 0  # not finite, or out of bounds
    bad_estimates: int = 0  # not finite
    false_converged: int = 0
    worst_error: float = 0.0  # of a converged input, as a share of its range
    slowest: float = 0.0


@cache
def _setup(name: str) -> tuple[Problem, Any, Motion, Audit]:
    source = TRIALS[name]() if name in TRIALS else Scenario(name)
    return source.problem, source, Motion(source.problem), Audit(source.problem)


def run_trial(name: str, seed: int, tally: Tally, filters: bool = False) -> None:
    (problem, source, model, audit), upsets = _setup(name), UPSETS[name]
    random, spread = np.random.default_rng(seed), np.resize(upsets.spread, len(problem.states))
    controller, table = Controller(problem, METHODS[seed % len(METHODS)]), problem.definition.table
    reference = None if name in TRIALS else make_reference(problem, source.controller)
    wrong = {each: problem.parameters[each] * random.uniform(0.8, 1.2) for each in upsets.uncertain}
    values, (lower, upper) = table.changed(wrong).values[:, 0], table.input_bounds()
    grip = 1 + upsets.slip * random.uniform(-1, 1, len(problem.inputs))
    start = source.simulator.initial_state if reference else source.start
    state, commands, errors = start + spread * random.uniform(-1, 1, len(spread)), [], []
    estimator = (
        Estimator(problem, None, 0.01 * spread, None, upsets.uncertain[:1]) if filters else None
    )
    for _ in range(STEPS):
        if upsets.target and random.random() < CHANCE:
            jumped = problem.parameters[upsets.target] + upsets.jump * random.uniform(-1, 1)
            controller.set_parameters({upsets.target: jumped})
        if random.random() < CHANCE:
            state = state + spread * random.uniform(-1, 1, len(spread))
        measured = state + 0.01 * spread * random.standard_normal(len(spread))
        if estimator:
            estimate = estimator.update(measured, commands[-1] if commands else None)
            tally.bad_estimates += not np.isfinite(
                [*estimate.state, *estimate.covariance.flat]
            ).all()
            measured = estimate.state
            controller.set_parameters(estimate.parameters)
        moved = (
            reference.preview(0, measured, "", table)
            if reference
            else source.parameters_at(measured)
        )
        controller.set_parameters(moved)
        began = time.perf_counter()
        step = controller.step(measured)
        tally.slowest = max(tally.slowest, time.perf_counter() - began)
        tally.statuses[str(step.status)] += 1
        tally.converged += step.converged
        tally.corrections += step.corrections
        tally.bad_inputs += not ((lower <= step.input) & (step.input <= upper)).all()
        commands.append(step.input)
        if step.status == "converged":  # a relaxed one has no single right answer
            last = commands[-2] if len(commands) > 1 else None
            errors.append(np.abs(audit.tight_input(controller, measured, last) - step.input))
        state = model.advance(state, grip * step.input, values)
    ranges = np.where(np.isfinite(upper - lower), upper - lower, np.ptp(commands, axis=0))
    shares = np.max(np.reshape(errors, (-1, len(ranges))) / ranges, axis=1)
    tally.false_converged += int(np.sum(~(shares <= FALSE_BEYOND)))
    tally.worst_error = max(tally.worst_error, np.fmax.reduce(shares, initial=0.0))


def campaign(runs: int, filters: bool = False) -> dict[str, Tally]:
    """Makes this many runs of each problem."""
    tallies = {name: Tally() for name in UPSETS}
    for name, tally in tallies.items():
        for seed in range(runs):
            run_trial(name, seed, tally, filters)
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="of each problem")
    parser.add_argument("--filter", action="store_true", help="estimate, and learn a parameter")
    arguments = parser.parse_args()
    tallies = campaign(arguments.runs, arguments.filter)
    rows = [["Model", "Statuses", "Corrections", "Bad inputs", "False", "Worst error", "Slowest"]]
    for name, tally in tallies.items():
        mean = f"{tally.corrections / tally.statuses.total():.2f}"
        figures = (mean, tally.bad_inputs, tally.false_converged, f"{tally.worst_error:.1e}")
        rows.append(
            [name, counts(tally.statuses), *map(str, figures), f"{1e3 * tally.slowest:.1f} ms"]
        )
    steps = sum(tally.statuses.total() for tally in tallies.values())
    print(aligned(rows))
    share = sum(tally.converged for tally in tallies.values()) / steps
    print(f"{share:.3%} of {steps} steps converged")
    if arguments.filter:
        print(f"{sum(tally.bad_estimates for tally in tallies.values())} estimates were not finite")


if __name__ == "__main__":
    main()
