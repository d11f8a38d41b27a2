"""Restates the benchmark's problems as Cases, from their own SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp

from benchmarks.arms import ur5
from benchmarks.previews import quadruped, swinging
from benchmarks.problems import TRIALS, Trial, forest
from benchmarks.solvers.case import Case
from pcmpc_ros import Controller, Problem
from pcmpc_ros.graph.calculus import gradient
from pcmpc_ros.graph.node import ONE, Node, constant, ordered, substituted
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem.definition import Symbolic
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
    "forest": [1e-3],
    "quadruped": [1e-3],
}
# How far each goal swings, in the runs where it moves.
SWINGS = {
    "friction": {"target": 0.05},
    "hicks": {"concentration_target": 0.02},
    "cartpole": {"target": 0.5},
    "quadrotor": {f"target_{axis}": 0.5 for axis in "xyz"},
    "ur5": {f"goal{joint}": 0.2 for joint in range(6)},
}
_MOVING = ", moving goal"
CASES = [case for name in NOISE for case in (name, name + _MOVING)[: 1 + (name in SWINGS)]]


@cache
def problem_and_trial(name: str) -> tuple[Problem, Trial]:
    if (still := name.removesuffix(_MOVING)) != name:
        problem, trial = problem_and_trial(still)
        return problem, swinging(trial, problem.parameters, SWINGS[still])
    if make := {**TRIALS, "ur5": ur5, "forest": forest, "quadruped": quadruped}.get(name):
        trial = make()
        return trial.problem, trial
    scenario = Scenario(name)
    problem, run = scenario.problem, scenario.simulator
    return problem, Trial({"horizon": problem.horizon}, run.initial_state, run.steps)


def _source(
    name: str, rows: Sequence[Node], variables: Sequence[Node], moving: Sequence[Node]
) -> str:
    """Each distinct operation once, as a peer's own symbolic layer would keep it."""
    names = {each: f"{each.value[0]}[{each.value[1:]}]" for each in variables}
    names |= {each: f"p[{index}]" for index, each in enumerate(moving)}
    lines = [f"def {name}(x, u, p):"]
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


def _slopes(rows: Sequence[Node], form: Symbolic, at: float, values: np.ndarray) -> np.ndarray:
    """[row, variable, step], with every state and input at this value."""
    variables = (*form.states, *form.inputs)
    slopes = [each for row in rows for each in gradient([row], [ONE], variables)]
    found = python_function([variables, form.parameters], slopes)([at] * len(variables), values)
    found = np.broadcast_arrays(*found, np.zeros(values.shape[1]))[:-1]
    return np.reshape(found, (len(rows), len(variables), values.shape[1]))


def _input_limits(
    rows: Sequence[Node], problem: Problem, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of linear rows in the inputs: the upper bounds at each step, and the matrix of the others."""
    form = problem.definition.symbolic
    upper = np.tile(problem.definition.table.input_bounds()[1], (values.shape[1], 1))
    matrix = _slopes(rows, form, 0.0, values)[:, len(form.states) :, 0]
    at_zero = python_function([form.inputs, form.parameters], rows)([0] * len(form.inputs), values)
    is_bound = np.count_nonzero(matrix, axis=1) == 1
    for row in np.flatnonzero(is_bound):
        upper[:, matrix[row].argmax()] = -at_zero[row] / matrix[row].max()
    return upper, matrix[~is_bound]


def export(name: str) -> Case:
    problem, trial = problem_and_trial(name)
    form, table = problem.definition.symbolic, problem.definition.table
    variables = (*form.states, *form.inputs)
    symbols = dict(zip(table.rows, form.parameters, strict=True))
    values = np.repeat(table.values[:, :1], trial.steps + problem.horizon + 1, axis=1)
    declared = values[:, :1].copy()
    for parameter, course in trial.courses.items():
        values[table.rows[parameter]] = course
    moving = [n for n in trial.courses if any(f.depends_on([symbols[n]]) for f in form.dynamics)]
    still = {
        symbols[n]: constant(value) for n, value in problem.parameters.items() if n not in moving
    }

    rows = [each.row for each in form.constraints]
    outputs = [row for row in rows if row.depends_on(form.states)]
    limits = _two_sided(substituted(outputs, still), variables)
    upper, input_rows = _input_limits([row for row in rows if row not in outputs], problem, values)
    # Each cost is a sum of parabolas, one in each variable.
    costs = form.stage_cost, form.terminal_cost
    at_zero = _slopes(costs, form, 0.0, declared)[..., 0]
    weights, terminal_weights = _slopes(costs, form, 1.0, declared)[..., 0] - at_zero
    divisors = np.where(weights, weights, np.inf)
    targets = -_slopes(costs, form, 0.0, values)[0].T / divisors

    controller = Controller(problem)
    controller.set_parameters(trial.parameters_at(trial.start))
    controller.step(trial.start)
    states, inputs = controller.plan()
    state_bounds = enumerate(table.limits[:2, : len(form.states), 0].T.tolist())
    return Case(
        name=name,
        dynamics=_source(
            "f", substituted(form.dynamics, still), variables, [symbols[n] for n in moving]
        )
        + _source("h", list(limits), variables, ()),
        integrator=problem.integrator,
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        substeps=problem.substeps,
        weights=weights.tolist(),
        terminal_weights=terminal_weights[: len(form.states)].tolist(),
        target=(-at_zero[0] / divisors).tolist(),
        lead=trial.lead,
        lower=table.input_bounds()[0].tolist(),
        upper=upper[0].tolist(),
        state_limits=[(index, *pair) for index, pair in state_bounds if np.isfinite(pair).any()],
        output_limits=[(lower, upper) for lower, upper in limits.values()],
        start=list(trial.start),
        steps=trial.steps,
        noise=NOISE[name.removesuffix(_MOVING)],
        first_states=states.tolist(),
        first_inputs=inputs.tolist(),
        input_rows=input_rows.tolist(),
        target_course=targets.tolist() if trial.courses else [],
        upper_course=upper.tolist() if (upper != upper[0]).any() else [],
        parameter_course=values[[table.rows[n] for n in moving]].T.tolist() if moving else [],
    )
