"""Restates a problem as one stage that serves the whole horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pcmpc_ros.graph.functions import Choose
from pcmpc_ros.graph.node import ZERO, Node, apply, constant, variable
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.constraints import Constraint, join_opposites
from pcmpc_ros.problem.integration import Scheme, scheme_of

FAR_INSIDE = constant(-1e20)  # the value of a constraint at a stage where it does not apply


@dataclass(frozen=True)
class Transcription:
    """A stage's variables are the states, the remembered inputs, and the inputs.

    An input with a rate limit or weight is remembered: its last value is one more state.
    Two parameters follow the user's, and are 1 at the first and at the last stage.
    """

    variables: tuple[Node, ...]
    parameters: tuple[Node, ...]
    dynamics: tuple[Node, ...]  # of the plant's states alone
    remembered: tuple[int, ...]  # indices of inputs
    cost: Node
    constraints: tuple[Node, ...]  # the rows' values: hard, then firm, then soft
    rows: tuple[Constraint, ...]
    prices: tuple[Node, ...]  # of the soft rows
    hard: tuple[tuple[int, int, bool], ...]  # the input that each limits, its side, and if a bound
    has_input: tuple[bool, ...]  # of each row
    scheme: Scheme
    horizon: int
    fingerprint: str
    has_curvature: bool = True  # whether second derivatives are wanted

    def roots(self) -> list[Node]:
        return [*self.dynamics, self.cost, *self.constraints, *self.prices]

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
    previous = {i: variable(f"r{i}") for i in sorted({*limits.rate, *limits.rate_weight})}
    change = {index: stated[index] - symbol for index, symbol in previous.items()}
    period = problem.sample_time
    first, last = variable("first"), variable("last")

    # The index, the side, and the row.
    bounds = [(index, -1, limit - stated[index]) for index, limit in limits.lower.items()]
    bounds += [(index, 1, stated[index] - limit) for index, limit in limits.upper.items()]
    hard = [
        (i, s, s * change[i] - period * most) for i, most in limits.rate.items() for s in (1, -1)
    ]
    rate_count = len(hard)
    hard += [each for each in bounds if each[0] >= plant_states]
    firm = [Constraint(row) for index, _, row in bounds if index < plant_states]
    firm += [each for each in form.constraints if each.price is None]
    soft = [each for each in form.constraints if each.price is not None]
    rows = [*(Constraint(row) for _, _, row in hard), *join_opposites(firm), *soft]
    has_input = tuple(each.row.depends_on(form.inputs) for each in rows)

    def where_it_applies(each: Constraint, with_input: bool) -> Node:
        """The last stage has no input, and nothing can change the state of the first."""
        elsewhere = ZERO if each.is_equality else FAR_INSIDE
        if each.is_terminal:
            return apply(Choose, last, each.row, elsewhere)
        return apply(Choose, last if with_input else first, elsewhere, each.row)

    rate_cost = sum(weight * (change[i] / period) ** 2 for i, weight in limits.rate_weight.items())

    return Transcription(
        variables=(*form.states, *previous.values(), *form.inputs),
        parameters=(*form.parameters, first, last),
        dynamics=form.dynamics,
        remembered=tuple(index - plant_states for index in previous),
        cost=apply(Choose, last, form.terminal_cost, form.stage_cost + rate_cost),
        constraints=tuple(map(where_it_applies, rows, has_input)),
        rows=tuple(rows),
        prices=tuple(each.price for each in soft if each.price),
        hard=tuple(
            (i - plant_states, side, place >= rate_count) for place, (i, side, _) in enumerate(hard)
        ),
        has_input=has_input,
        scheme=scheme_of(problem),
        horizon=problem.horizon,
        fingerprint=problem.definition.fingerprint,
    )


def transcribe_motion(
    problem: Problem, varied: Sequence[int], outputs: Sequence[Node]
) -> Transcription:
    """The dynamics alone, with `outputs` in the constraints' place.

    The `varied` parameters follow the inputs, so that they get derivatives. One more parameter
    follows the user's: the share of a period to advance by. Discrete dynamics are interpolated.
    """
    form, share = problem.definition.symbolic, variable("share")
    dynamics = [share * each for each in form.dynamics]
    if problem.integrator == "discrete":
        dynamics = [each + (1 - share) * x for each, x in zip(dynamics, form.states, strict=True)]
    keys = repr([list(varied), [each.key for each in outputs]])
    return Transcription(
        variables=(*form.states, *form.inputs, *(form.parameters[row] for row in varied)),
        parameters=(*form.parameters, share),
        dynamics=tuple(dynamics),
        remembered=(),
        cost=ZERO,
        constraints=tuple(outputs),
        rows=tuple(map(Constraint, outputs)),
        prices=(),
        hard=(),
        has_input=(False,) * len(outputs),
        scheme=scheme_of(problem),
        horizon=1,
        fingerprint=f"{problem.definition.fingerprint} motion {keys}",
        has_curvature=False,
    )
