"""Seeded closed loops with scattered starts, noise, kicks, target jumps and wrong parameters."""

from __future__ import annotations

import argparse
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pcmpc_ros import Controller
from pcmpc_ros.analysis.wording import aligned, counts
from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.kernel.numpy_stages import Stages
from pcmpc_ros.problem.integration import NumericModel
from pcmpc_ros.references import make_reference
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.solver import newton
from pcmpc_ros.solver.controller import METHODS

STEPS = 100
TOLERANCE = 1e-4
CHANCE = 0.02  # of a kick at each step, and of a jump


@dataclass(frozen=True)
class Trial:
    spread: list[float]  # of the start and of each kick; the noise is 1% of it
    target: str
    jump: float
    uncertain: list[str]  # parameters that the plant has up to 20% off


TRIALS = {
    "friction": Trial([0.1, 0.1], "target", 0.2, ["mass", "gravity"]),
    "hicks": Trial([0.08, 0.3], "concentration_target", 0.05, ["rate_constant", "cooling"]),
    "cartpole": Trial([0.5, 1, 1, 1], "target", 1.0, ["cart_mass", "pole_mass", "length"]),
    "quadrotor": Trial(
        [1] * 3 + [0.5] * 3 + [0.2] * 3 + [1] * 3, "target_x", 1.0, ["mass", "inertia_x", "arm"]
    ),
    # It has no physical parameter, so its wheels slip instead; and the obstacle jumps.
    "diffdrive": Trial([0.5, 0.3, 1], "obstacle_y", 0.5, []),
}


@dataclass
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    converged: int = 0
    corrections: int = 0
    bad_inputs: int = 0  # not finite, or out of bounds
    false_converged: int = 0
    slowest: float = 0.0


def independent_residual(controller: Controller, stages: Stages, measured: np.ndarray) -> float:
    """The plan's KKT residual, worked out again in NumPy from the measurement."""
    kernel, problem = controller._kernel, controller.problem
    stages._parameters[:-2] = controller._table.values
    following, jacobian = stages.integrate(kernel.w)
    (_, gradient), (g, rows) = stages.cost(kernel.w), stages.constraints(kernel.w)
    gradient = gradient + np.einsum("kcj,ck->jk", rows, kernel.multiplier)
    gradient[:, :-1] += np.einsum("kij,ik->jk", jacobian, kernel.costate[:, 1:])
    gradient[: kernel.nx] -= kernel.costate
    gap = measured - kernel.w[: len(measured), 0]
    gap[problem.definition.angles] = np.sin(gap[problem.definition.angles] / 2) * 2
    soft = slice(kernel.stage.hard_count, None)
    error = np.where(
        g > 0, g, np.minimum(np.minimum(-g, kernel.multiplier), -g * kernel.multiplier)
    )
    error[soft] = np.minimum(error[soft], kernel.figures.penalty - kernel.multiplier[soft])
    scale = 1e5 / kernel.multiplier[soft].max(initial=1e5)
    parts = (scale * gradient, gap, following - kernel.w[: kernel.nx, 1:], error)
    return float(np.sqrt(sum(np.sum(part**2) for part in parts)))


@cache
def _setup(name: str) -> tuple[Scenario, NumericModel, Stages]:
    scenario = Scenario(name)
    problem, stage = scenario.problem, transcribe(scenario.problem)
    parameters = np.zeros((len(stage.parameters), problem.horizon + 1))
    parameters[-2, 0] = parameters[-1, -1] = 1
    return (
        scenario,
        NumericModel(problem),
        Stages(stage, problem.definition.fingerprint, parameters),
    )


def run_trial(name: str, seed: int, tally: Tally) -> None:
    (scenario, model, stages), trial = _setup(name), TRIALS[name]
    problem, random, spread = scenario.problem, np.random.default_rng(seed), np.array(trial.spread)
    controller = Controller(problem, METHODS[seed % len(METHODS)], tolerance=TOLERANCE)
    reference, bounds = (
        make_reference(problem, scenario.controller),
        problem.definition.table.input_bounds(),
    )
    wrong = {each: problem.parameters[each] * random.uniform(0.8, 1.2) for each in trial.uncertain}
    values = problem.definition.table.changed(wrong).values[:, 0]
    grip = 1.0 if wrong else random.uniform(0.8, 1.2, len(problem.inputs))
    state = scenario.simulator.initial_state + spread * random.uniform(-1, 1, len(spread))
    for _ in range(STEPS):
        if random.random() < CHANCE:
            jumped = problem.parameters[trial.target] + trial.jump * random.uniform(-1, 1)
            controller.set_parameters({trial.target: jumped})
        if random.random() < CHANCE:
            state = state + spread * random.uniform(-1, 1, len(spread))
        measured = state + 0.01 * spread * random.standard_normal(len(spread))
        controller.set_parameters(reference.preview(0, measured, "", controller._table))
        began = time.perf_counter()
        step = controller.step(measured)
        tally.slowest = max(tally.slowest, time.perf_counter() - began)
        tally.statuses[str(step.status)] += 1
        tally.converged += step.converged
        tally.corrections += step.corrections
        inside = np.isfinite(step.input) & (bounds[0] <= step.input) & (step.input <= bounds[1])
        tally.bad_inputs += not inside.all()
        if step.converged:
            # The two back ends round differently, so allow them a hundredth of the tolerance.
            honest = independent_residual(controller, stages, measured) <= 1.01 * TOLERANCE
            tally.false_converged += not honest
        state = model.advance(state, grip * step.input, values)


def campaign(runs: int) -> dict[str, Tally]:
    tallies = {name: Tally() for name in TRIALS}
    for name, tally in tallies.items():
        for seed in range(runs // len(TRIALS)):
            run_trial(name, seed, tally)
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--interior-only", action="store_true", help="take no active-set steps")
    arguments = parser.parse_args()
    if arguments.interior_only:
        newton.PATIENCE = 0
    tallies = campaign(arguments.runs)
    rows = [["Model", "Statuses", "Corrections", "Bad inputs", "False converged", "Slowest step"]]
    for name, tally in tallies.items():
        mean = f"{tally.corrections / tally.statuses.total():.2f}"
        figures = (mean, tally.bad_inputs, tally.false_converged, f"{1e3 * tally.slowest:.1f} ms")
        rows.append([name, counts(tally.statuses), *map(str, figures)])
    steps = sum(tally.statuses.total() for tally in tallies.values())
    print(aligned(rows))
    share = sum(tally.converged for tally in tallies.values()) / steps
    print(f"{share:.3%} of {steps} steps converged")


if __name__ == "__main__":
    main()
