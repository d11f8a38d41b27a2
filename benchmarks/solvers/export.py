"""Restates the shipped problems as Cases, from their own SymPy."""

from __future__ import annotations

import sympy as sp

from benchmarks.solvers.case import Case
from pcmpc_ros import Controller
from pcmpc_ros.scenario.scenario import Scenario

# The standard deviation of each state's measurement, in the runs with noise.
NOISE = {
    "friction": [1e-3, 1e-3],
    "hicks": [2e-3, 1e-2],
    "cartpole": [2e-3, 2e-3, 1e-2, 1e-2],
    "quadrotor": [2e-3] * 3 + [1e-2] * 3 + [2e-3] * 3 + [1e-2] * 3,
}


def export(name: str) -> Case:
    scenario = Scenario(name)
    problem, start = scenario.problem, scenario.simulator.initial_state
    form = problem.definition.symbolic
    values = dict(zip(form.parameters, problem.parameters.values(), strict=True))
    shared, rows = sp.cse([row.subs(values) for row in form.dynamics], sp.numbered_symbols("t"))
    lines = [
        f"{symbol} = {str(symbol)[0]}[{str(symbol)[1:]}]" for symbol in (*form.states, *form.inputs)
    ]
    lines += [f"{symbol} = {value}" for symbol, value in shared] + [f"return {rows}"]

    cost, variables = form.stage_cost.subs(values), (*form.states, *form.inputs)
    weights = [float(cost.diff(variable, 2)) for variable in variables]
    slopes = [float(cost.diff(variable).subs(variable, 0)) for variable in variables]
    controller = Controller(problem)
    controller.step(start)
    states, inputs = controller.plan()
    lower, upper = problem.definition.table.input_bounds()
    return Case(
        name=name,
        dynamics="\n    ".join(["def f(x, u):", *lines]),
        integrator=problem.integrator,
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        weights=weights,
        target=[-slope / weight for slope, weight in zip(slopes, weights, strict=True)],
        lower=lower.tolist(),
        upper=upper.tolist(),
        start=list(start),
        steps=scenario.simulator.steps,
        noise=NOISE[name],
        first_states=states.tolist(),
        first_inputs=inputs.tolist(),
    )
