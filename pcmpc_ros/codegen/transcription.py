"""Restates a problem as one stage that serves the whole horizon."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.functions import Choose
from pcmpc_ros.problem.integration import Scheme, scheme_of

FAR_INSIDE = sp.Float(-1e20, 17)  # the value of a constraint at a stage where it does not apply


@dataclass(frozen=True)
class Transcription:
    """A stage's variables are the states, the remembered inputs, and the inputs.

    An input with a rate limit or weight is remembered: its last value is one more state.
    Two parameters follow the user's, and are 1 at the first and at the last stage.
    """

    variables: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    dynamics: tuple[sp.Expr, ...]  # of the plant's states alone
    remembered: tuple[int, ...]  # indices of inputs
    cost: sp.Expr
    constraints: tuple[sp.Expr, ...]  # g <= 0; the hard ones come first
    hard: tuple[tuple[int, int], ...]  # the input that each limits, and 1 above or -1 below
    has_input: tuple[bool, ...]  # of each constraint
    scheme: Scheme
    horizon: int

    @property
    def hard_count(self) -> int:
        return len(self.hard)

    @property
    def state_count(self) -> int:
        return len(self.dynamics) + len(self.remembered)


def transcribe(problem: Problem) -> Transcription:
    form = problem.definition.symbolic
    limits, plant_states = form.limits, len(form.states)
    stated = (*form.states, *form.inputs)
    previous = {i: sp.Symbol(f"r{i}") for i in sorted({*limits.rate, *limits.rate_weight})}
    change = {index: stated[index] - symbol for index, symbol in previous.items()}
    period = sp.Float(problem.sample_time, 17)
    first, last = sp.symbols("first last")

    bounds = [(index, limit - stated[index]) for index, limit in limits.lower.items()]
    bounds += [(index, stated[index] - limit) for index, limit in limits.upper.items()]
    hard = [(i, s * change[i] - period * most) for i, most in limits.rate.items() for s in (1, -1)]
    hard += [(index, row) for index, row in bounds if index >= plant_states]
    rows = [row for _, row in hard]
    rows += [*(row for index, row in bounds if index < plant_states), *form.constraints]
    has_input = tuple(row.has(*form.inputs) for row in rows)
    rate_cost = sum(weight * (change[i] / period) ** 2 for i, weight in limits.rate_weight.items())

    return Transcription(
        variables=(*form.states, *previous.values(), *form.inputs),
        parameters=(*form.parameters, first, last),
        dynamics=form.dynamics,
        remembered=tuple(index - plant_states for index in previous),
        cost=Choose(last, form.terminal_cost, form.stage_cost + rate_cost),
        # The last stage has no input, and nothing can change the state of the first.
        constraints=tuple(
            Choose(last if with_input else first, FAR_INSIDE, row)
            for row, with_input in zip(rows, has_input, strict=True)
        ),
        hard=tuple((i - plant_states, int(row.diff(stated[i]))) for i, row in hard),
        has_input=has_input,
        scheme=scheme_of(problem),
        horizon=problem.horizon,
    )
