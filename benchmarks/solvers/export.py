"""Restates the benchmark's problems as Cases, from their own SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp

from benchmarks.arms import ur5
from benchmarks.problems import TRIALS, Trial
from benchmarks.solvers.case import Case
from pcmpc_ros import Controller, Problem
from pcmpc_ros.graph.calculus import gradient
from pcmpc_ros.graph.node import ONE, Node, constant, ordered, substituted
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.scenario.scenario import Scenario

# The standard deviation of each state's measurement, in the runs with noise.
NOISE = {
    "friction": [1e-3, 1e-3],
    "hicks": [2e-3, 1e-2],
    "cartpole": [2e-3, 2e-3, 1e-2, 1e-2],
    "quadrotor": [2e-3] * 3 + [1e-2] * 3 + [2e-3] * 3 + [1e-2] * 3,
    "furuta": [1e-3],
    "chain(7)": [1e-4],
    "race_car": [1e-4],
    "ur5": [1e-4] * 6 + [2e-3] * 6,
}


@cache
def problem_and_trial(name: str) -> tuple[Problem, Trial]:
    if make := {**TRIALS, "ur5": ur5}.get(name):
        trial = make()
        return trial.problem, trial
    scenario = Scenario(name)
    return scenario.problem, Trial(
        {"horizon": 0}, scenario.simulator.initial_state, scenario.simulator.steps
    )


def _source(name: str, rows: Sequence[Node], variables: Sequence[Node]) -> str:
    """Each distinct operation once, as a peer's own symbolic layer would keep it."""
    names = {each: f"{each.value[0]}[{each.value[1:]}]" for each in variables}
    lines = [f"def {name}(x, u):"]
    for index, node in enumerate(ordered(rows)):
        if node.is_constant:
            names[node] = f"({node.value!r})"
        elif node.args:
            parts, names[node] = [names[each] for each in node.args], f"t{index}"
            sign = {sp.Add: " + ", sp.Mul: " * ", sp.Pow: " ** "}.get(node.func)
            text = sign.join(parts) if sign else f"{node.func.__name__}({', '.join(parts)})"
            lines.append(f"t{index} = {text}")
    return "\n    ".join([*lines, f"return [{', '.join(names[row] for row in rows)}]\n"])


def _two_sided(rows: Sequence[Node], variables: Sequence[Node]) -> dict[Node, list[float]]:
    """A pair of opposite inequalities is one row to a peer, which is cheaper for it."""
    points = np.random.default_rng(0).uniform(0, 1, (len(variables), 5))
    samples = dict(zip(rows, python_function([variables], rows)(points), strict=True))
    limits: dict[Node, list[float]] = {}
    for row in rows:
        opposite = next((k for k in limits if np.ptp(samples[k] + samples[row]) < 1e-9), None)
        if opposite is None:
            limits[row] = [-np.inf, 0.0]
        else:
            limits[opposite][0] = float(np.mean(samples[opposite] + samples[row]))
    return limits


def _parabolas(cost: Node, variables: Sequence[Node]) -> tuple[np.ndarray, np.ndarray]:
    """The slope at zero and the curvature, in each variable of a separable quadratic."""
    slopes = python_function([variables], gradient([cost], [ONE], variables))
    at_zero, at_one = (np.array(slopes(np.full(len(variables), at))) for at in (0.0, 1.0))
    return at_zero, at_one - at_zero


def export(name: str) -> Case:
    problem, trial = problem_and_trial(name)
    form, table = problem.definition.symbolic, problem.definition.table
    values = dict(zip(form.parameters, map(constant, problem.parameters.values()), strict=True))
    variables = (*form.states, *form.inputs)
    outputs = _two_sided(substituted([each.row for each in form.constraints], values), variables)
    cost, terminal_cost = substituted([form.stage_cost, form.terminal_cost], values)
    slopes, weights = _parabolas(cost, variables)
    controller = Controller(problem)
    controller.set_parameters(trial.parameters_at(trial.start))
    controller.step(trial.start)
    states, inputs = controller.plan()
    state_bounds = enumerate(table.limits[:2, : len(form.states), 0].T.tolist())
    return Case(
        name=name,
        dynamics=_source("f", substituted(form.dynamics, values), variables)
        + _source("h", list(outputs), variables),
        integrator=problem.integrator,
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        substeps=problem.substeps,
        weights=weights.tolist(),
        terminal_weights=_parabolas(terminal_cost, form.states)[1].tolist(),
        target=(-slopes / weights).tolist(),
        lead=trial.lead,
        lower=table.input_bounds()[0].tolist(),
        upper=table.input_bounds()[1].tolist(),
        state_limits=[(index, *pair) for index, pair in state_bounds if np.isfinite(pair).any()],
        output_limits=[(lower, upper) for lower, upper in outputs.values()],
        start=list(trial.start),
        steps=trial.steps,
        noise=NOISE[name],
        first_states=states.tolist(),
        first_inputs=inputs.tolist(),
    )
