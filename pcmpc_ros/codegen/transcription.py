"""Restates a problem as one stage that serves the whole horizon."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.constraints import Constraint, join_opposites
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
    constraints: tuple[sp.Expr, ...]  # the rows' values: hard, then firm, then soft
    rows: tuple[Constraint, ...]
    prices: tuple[sp.Expr, ...]  # of the soft rows
    hard: tuple[tuple[int, int, bool], ...]  # the input that each limits, its side, and if a bound
    has_input: tuple[bool, ...]  # of each row
    scheme: Scheme
    horizon: int

    @property
    def hard_count(self) -> int:
        return len(self.hard)

    @property
    def firm_count(self) -> int:
        """Of the rows that must hold if they can, the hard ones included."""
        return len(self.rows) - len(self.prices)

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
    rate_count = len(hard)
    hard += [(index, row) for index, row in bounds if index >= plant_states]
    firm = [Constraint(row) for index, row in bounds if index < plant_states]
    firm += [each for each in form.constraints if each.price is None]
    soft = [each for each in form.constraints if each.price is not None]
    rows = [*(Constraint(row) for _, row in hard), *join_opposites(firm), *soft]
    has_input = tuple(each.row.has(*form.inputs) for each in rows)

    def where_it_applies(each: Constraint, with_input: bool) -> sp.Expr:
        """The last stage has no input, and nothing can change the state of the first."""
        elsewhere = sp.S.Zero if each.is_equality else FAR_INSIDE
        if each.is_terminal:
            return Choose(last, each.row, elsewhere)
        return Choose(last if with_input else first, elsewhere, each.row)

    rate_cost = sum(weight * (change[i] / period) ** 2 for i, weight in limits.rate_weight.items())

    return Transcription(
        variables=(*form.states, *previous.values(), *form.inputs),
        parameters=(*form.parameters, first, last),
        dynamics=form.dynamics,
        remembered=tuple(index - plant_states for index in previous),
        cost=Choose(last, form.terminal_cost, form.stage_cost + rate_cost),
        constraints=tuple(map(where_it_applies, rows, has_input)),
        rows=tuple(rows),
        prices=tuple(each.price for each in soft),
        hard=tuple(
            (i - plant_states, int(row.diff(stated[i])), place >= rate_count)
            for place, (i, row) in enumerate(hard)
        ),
        has_input=has_input,
        scheme=scheme_of(problem),
        horizon=problem.horizon,
    )
