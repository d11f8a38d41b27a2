"""The experiments of Paternain, Morari and Ribeiro, and their figures beside ours."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmpc_ros import models
from pcmpc_ros.simulation.closed_loop import Run, simulate
from pcmpc_ros.solver.controller import Controller

NAMES = {"pc": "PC-MPC", "shift": "N-MPC", "lookahead": "lookahead"}
FRICTION_START, FRICTION_STEPS = (0.1, 0.1), 200
HICKS_START, HICKS_STEPS, HICKS_RUNS = (0.46, 3.4), 40, 100
_HICKS_STEADY, _HICKS_SCATTER = np.array([0.408, 3.29763]), 0.2  # the starts' mean, and a share
_PAPER = {
    ("friction_fine", "pc"): "205: 1 in 195 steps, 2 in 5",
    ("friction_fine", "shift"): "about 1800: 9 a step",
    ("friction_coarse", "pc"): "reaches the origin",
    ("friction_coarse", "shift"): "misses the origin",
    ("hicks_scattered", "pc"): "76 to 102, median 89",
    ("hicks_scattered", "shift"): "123 to 418, median 193.5",
}
TITLES = {
    "friction_fine": "friction, ε = 1e-4",
    "friction_coarse": "friction, ε = 1e-2",
    "friction_mismatched": "friction, accurate plant",
    "hicks": "Hicks",
    "hicks_scattered": f"Hicks, {HICKS_RUNS} starts",
}


@dataclass(frozen=True)
class Outcome:
    """One method's runs in one experiment. As in the paper, the first solve is not counted."""

    method: str
    runs: list[Run]

    def per_step(self, figure: str) -> np.ndarray:
        """[run, step]. The paper counts a prediction as one Hessian inversion."""
        if figure == "inversions":
            return self.per_step("corrections") + (self.method != "shift")
        return np.array([[getattr(step, figure) for step in run.steps[1:]] for run in self.runs])

    def summary(self) -> dict[str, Any]:
        totals = {}
        for figure in ("inversions", "corrections", "factorizations"):
            sums = self.per_step(figure).sum(axis=1)
            totals[figure] = {
                "min": int(sums.min()),
                "median": float(np.median(sums)),
                "max": int(sums.max()),
            }
        histogram = Counter(self.per_step("inversions").ravel().tolist())
        return {
            **totals,
            "steps_by_inversions": {str(count): histogram[count] for count in sorted(histogram)},
            "unconverged_steps": int((~self.per_step("converged")).sum()),
            "cost": float(np.median([run.cost for run in self.runs])),
        }


Experiments = dict[str, dict[str, Outcome]]


def run_experiments(seed: int = 0) -> Experiments:
    friction, hicks = models.friction(), models.hicks()
    scatter = np.random.default_rng(seed).standard_normal((HICKS_RUNS, 2))
    scattered = _HICKS_STEADY * (1 + _HICKS_SCATTER * scatter)
    # The problem, the tolerance, the most corrections, the starts, the steps, and the plant.
    plans: dict[str, tuple[Any, ...]] = {
        "friction_fine": (friction, 1e-4, 50, [FRICTION_START], FRICTION_STEPS, "model"),
        "friction_coarse": (friction, 1e-2, 50, [FRICTION_START], FRICTION_STEPS, "model"),
        "friction_mismatched": (friction, 1e-4, 50, [FRICTION_START], FRICTION_STEPS, "accurate"),
        "hicks": (hicks, 1e-3, 100, [HICKS_START], HICKS_STEPS, "model"),
        "hicks_scattered": (hicks, 1e-3, 100, scattered, HICKS_STEPS, "model"),
    }
    experiments: Experiments = {name: {} for name in plans}
    for name, (problem, tolerance, limit, starts, steps, plant) in plans.items():
        for method in NAMES:
            controller = Controller(problem, method, "auto", tolerance, limit, scaling="none")
            runs = [simulate(controller, start, steps + 1, plant=plant) for start in starts]
            experiments[name][method] = Outcome(method, runs)
    return experiments


def summarize(experiments: Experiments) -> dict[str, Any]:
    return {
        name: {
            method: {"paper": _PAPER.get((name, method)), **outcome.summary()}
            for method, outcome in outcomes.items()
        }
        for name, outcomes in experiments.items()
    }


def table_rows(summary: dict[str, Any]) -> list[list[str]]:
    def spread(figure: dict[str, float]) -> str:
        if figure["min"] == figure["max"]:
            return str(figure["min"])
        return f"{figure['min']} to {figure['max']}, median {figure['median']:g}"

    rows = [
        ["Experiment", "Method", "Paper", "Inversions", "Corrections", "Factorisations", "Cost"]
    ]
    for name, methods in summary.items():
        for method, found in methods.items():
            counts = [
                spread(found[each]) for each in ("inversions", "corrections", "factorizations")
            ]
            paper, cost = found["paper"] or "-", f"{found['cost']:.5g}"
            rows.append([TITLES[name], NAMES[method], paper, *counts, cost])
    return rows
