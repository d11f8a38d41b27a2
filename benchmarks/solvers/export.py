"""Restates the benchmark's problems as Cases, from their own SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy as sp

from benchmarks.problems import TRIALS, Trial
from benchmarks.solvers.case import Case
from pcmpc_ros import Controller, Problem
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
}


@cache
def problem_and_trial(name: str) -> tuple[Problem, Trial]:
    if name in TRIALS:
        trial = TRIALS[name]()
        return trial.problem, trial
    scenario = Scenario(name)
    return scenario.problem, Trial(
        {"horizon": 0}, scenario.simulator.initial_state, scenario.simulator.steps
    )


def _source(name: str, rows: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> str:
    shared, results = sp.cse(rows, sp.numbered_symbols("t"))
    lines = [f"{symbol} = {symbol.name[0]}[{symbol.name[1:]}]" for symbol in variables]
    lines += [f"{symbol} = {value}" for symbol, value in shared] + [f"return {results}"]
    return "\n    ".join([f"def {name}(x, u):", *lines]) + "\n"


def _two_sided(rows: Sequence[sp.Expr]) -> dict[sp.Expr, list[float]]:
    """A pair of opposite inequalities is one row to a peer, which is cheaper for it."""
    limits: dict[sp.Expr, list[float]] = {}
    for row in rows:
        opposite = next((known for known in limits if sp.expand(known + row).is_number), None)
        if opposite is None:
            limits[row] = [-np.inf, 0.0]
        else:
            limits[opposite][0] = float(sp.expand(opposite + row))
    return limits


def export(name: str) -> Case:
    problem, trial = problem_and_trial(name)
    form, table = problem.definition.symbolic, problem.definition.table
    values = dict(zip(form.parameters, problem.parameters.values(), strict=True))
    variables, outputs = (*form.states, *form.inputs), _two_sided([c.row for c in form.constraints])
    cost = form.stage_cost.subs(values)
    weights = [float(cost.diff(variable, 2)) for variable in variables]
    slopes = [float(cost.diff(variable).subs(variable, 0)) for variable in variables]
    controller = Controller(problem)
    controller.set_parameters(trial.parameters_at(trial.start))
    controller.step(trial.start)
    states, inputs = controller.plan()
    state_bounds = enumerate(table.limits[:2, : len(form.states), 0].T.tolist())
    return Case(
        name=name,
        dynamics=_source("f", [row.subs(values) for row in form.dynamics], variables)
        + _source("h", [row.subs(values) for row in outputs], variables),
        integrator=problem.integrator,
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        substeps=problem.substeps,
        weights=weights,
        terminal_weights=[float(form.terminal_cost.subs(values).diff(x, 2)) for x in form.states],
        target=[-slope / weight for slope, weight in zip(slopes, weights, strict=True)],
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
