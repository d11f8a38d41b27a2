"""Closed loops of a Trial, and the same Trial in other units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from benchmarks.problems import Trial
from pcmpc_ros import Controller
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.parameters import RATE_WEIGHT


class Loop(NamedTuple):
    cost: float  # with the rate weights' terms
    steps: list[Any]
    states: np.ndarray


def closed_loop(
    trial: Trial, noise: Any = 0.0, after_step: Callable | None = None, **options: Any
) -> Loop:
    problem, random = trial.problem, np.random.default_rng(0)
    controller, model = Controller(problem, **options), Motion(problem)
    states, steps, cost = [np.array(trial.start, dtype=float)], [], 0.0
    costs = PointModel(problem)
    last = np.clip(0.0, *problem.definition.table.input_bounds())
    for step in range(trial.steps):
        measured = states[-1] + noise * random.standard_normal(len(states[-1]))
        controller.set_parameters(trial.parameters_at(measured, step))
        steps.append(controller.step(measured))
        if after_step:
            after_step(controller, measured, last, steps[-1])
        table, command = controller.table, steps[-1].input
        weights = table.limits[RATE_WEIGHT, len(measured) :, 0]
        cost += costs.stage_cost(states[-1], command, table.values[:, 0])
        cost += np.sum(weights * ((command - last) / problem.sample_time) ** 2)
        states.append(model.advance(states[-1], command, table.values[:, 0]))
        last = command
    return Loop(cost, steps, np.array(states))


def in_other_units(trial: Trial, random: np.random.Generator) -> tuple[Trial, float, np.ndarray]:
    """Returns it with the factor on its cost, and those on its states and inputs."""
    old = trial.statement
    states, inputs = list(old["states"]), list(old["inputs"])
    cost, factors = 10 ** random.uniform(-6, 6), 10 ** random.uniform(-3, 5, len(states + inputs))
    factor = dict(zip(states + inputs, factors.tolist(), strict=True))
    if trial.lead:
        factor[sp.Symbol("goal")] = factor[states[0]]

    def restated(expression: Any) -> sp.Expr:
        return sp.sympify(expression).xreplace({v: v / f for v, f in factor.items()})

    def scaled(constraint: Any) -> Any:
        row = restated(constraint.lhs - constraint.rhs)
        return constraint.func(10 ** random.uniform(-3, 5) * row, 0)

    new = {
        "dynamics": [factor[x] * restated(f) for x, f in zip(states, old["dynamics"], strict=True)],
        **{
            name: cost * restated(old[name])
            for name in ("stage_cost", "terminal_cost")
            if name in old
        },
        **{
            name: [scaled(each) for each in old.get(name, ())]
            for name in ("constraints", "terminal_constraints")
        },
        "bounds": {
            v: tuple(side and side * factor[v] for side in pair)
            for v, pair in old.get("bounds", {}).items()
        },
        "rate_limits": {u: r * factor[u] for u, r in old.get("rate_limits", {}).items()},
        "rate_weights": {
            u: w * cost / factor[u] ** 2 for u, w in old.get("rate_weights", {}).items()
        },
    }
    start, lead = trial.start * factors[: len(states)], trial.lead * factors[0]
    return replace(trial, statement=old | new, start=start, lead=lead), cost, factors
