"""The shipped cart-pole and quadrotor, with viscous drag."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from pcmpc_ros import Problem, models
from pcmpc_ros.graph.expressions import expressions

drag = sp.Symbol("drag", positive=True)


def cartpole() -> Problem:
    def dynamics(plain: list[sp.Expr], x: dict[str, sp.Expr]) -> list[sp.Expr]:
        return [each.xreplace({x["force"]: x["force"] - drag * x["velocity"]}) for each in plain]

    return _changed(models.cartpole(), dynamics, 0.5)


def quadrotor() -> Problem:
    def dynamics(plain: list[sp.Expr], x: dict[str, sp.Expr]) -> list[sp.Expr]:
        slowed = (plain[3 + i] - drag * x[f"v{axis}"] / x["mass"] for i, axis in enumerate("xyz"))
        return [*plain[:3], *slowed, *plain[6:]]

    return _changed(models.quadrotor(), dynamics, 0.3)


def _changed(problem: Problem, dynamics: Callable, value: float) -> Problem:
    form, limits = problem.definition.symbolic, problem.parameters
    named = {n: sp.Symbol(n) for n in (*problem.state_names, *problem.input_names, *limits)}
    symbols = dict(zip((*form.states, *form.inputs, *form.parameters), named.values(), strict=True))
    stage, terminal, *plain = expressions(
        [form.stage_cost, form.terminal_cost, *form.dynamics], symbols
    )
    return Problem(
        states=problem.states,
        inputs=problem.inputs,
        dynamics=dynamics(plain, named),
        stage_cost=stage,
        terminal_cost=terminal,
        sample_time=problem.sample_time,
        horizon=problem.horizon,
        parameters={drag: value, **{named[n]: v for n, v in limits.items() if "." not in n}},
        bounds={n: (limits[f"{n}.min"], limits[f"{n}.max"]) for n in problem.input_names},
        nominal_input={problem.inputs[i]: each.value for i, each in form.nominal_input.items()},
    )
