"""Restates a problem as one stage that serves the whole horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pcmpc_ros.codegen.around import Around, around_stages
from pcmpc_ros.graph.functions import Choose
from pcmpc_ros.graph.node import ZERO, Node, apply, constant, total, variable
from pcmpc_ros.graph.norms import as_ball, as_cone, with_norms_defined
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.constraints import Constraint, join_opposites
from pcmpc_ros.problem.integration import Scheme, scheme_of

FAR_INSIDE = constant(-1e20)  # the value of a constraint at a stage where it does not apply


@dataclass(frozen=True)
class Transcription:
    """A stage's variables are the states, the remembered inputs, and the inputs.

    An input with a rate limit or weight is remembered: its last value is one more state.
    The cones' directions follow the user's parameters. Two more are 1 at the first and at the last
    stage. The cones' entries come last among the rows, as soft ones that cost nothing.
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
    cones: tuple[tuple[int, slice], ...] = ()  # the first of each one's two rows, and its entries'
    on_inputs: tuple[int, ...] = ()  # the firm rows that have inputs alone
    around: Around | None = None  # for a whole step

    def roots(self) -> list[Node]:
        around = self.around.roots() if self.around else ()
        return [*self.dynamics, self.cost, *self.constraints, *self.prices, *around]

    @property
    def hard_count(self) -> int:
        return len(self.hard)

    @property
    def firm_count(self) -> int:
        """Of the rows that must hold if they can, the hard ones included."""
        return len(self.rows) - len(self.prices)

    @property
    def limit_count(self) -> int:
        """Of the rows that are no cone's entries."""
        return self.cones[0][1].start if self.cones else len(self.rows)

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
    cones = _Cones(join_opposites(firm), form.states, form.inputs)
    rows = [*(Constraint(row) for _, _, row in hard), *cones.rows, *soft, *cones.entries]
    limit_count = len(rows) - len(cones.entries)
    # A cone's rows apply wherever it does, even one that has no input itself.
    written = [*(row for _, _, row in hard), *cones.written, *(each.row for each in soft)]
    written += cones.written_for_entries
    has_input = tuple(row.depends_on(form.inputs) for row in written)
    firm_rows = range(len(hard), len(hard) + len(cones.rows))

    def where_it_applies(each: Constraint, with_input: bool) -> Node:
        """The last stage has no input, and nothing can change the state of the first."""
        elsewhere = ZERO if each.is_equality or each.price is ZERO else FAR_INSIDE
        if each.is_terminal:
            return apply(Choose, last, each.row, elsewhere)
        return apply(Choose, last if with_input else first, elsewhere, each.row)

    rate_cost = sum(weight * (change[i] / period) ** 2 for i, weight in limits.rate_weight.items())

    cost = apply(Choose, last, form.terminal_cost, form.stage_cost + rate_cost)
    remembered = tuple(index - plant_states for index in previous)
    around = around_stages(problem, remembered)
    return Transcription(
        variables=(*form.states, *previous.values(), *form.inputs),
        parameters=(*form.parameters, *cones.directions, first, last),
        dynamics=tuple(with_norms_defined(form.dynamics)),
        remembered=remembered,
        cost=with_norms_defined([cost])[0],
        constraints=tuple(with_norms_defined(list(map(where_it_applies, rows, has_input)))),
        rows=tuple(rows),
        prices=tuple(each.price for each in rows if each.price),
        hard=tuple(
            (i - plant_states, side, place >= rate_count) for place, (i, side, _) in enumerate(hard)
        ),
        has_input=has_input,
        scheme=scheme_of(problem),
        horizon=problem.horizon,
        fingerprint=f"{problem.definition.fingerprint} {around.fingerprint}",
        cones=tuple(
            (len(hard) + row, slice(limit_count + begin, limit_count + end))
            for row, begin, end in cones.places
        ),
        on_inputs=tuple(row for row in firm_rows if not written[row].depends_on(form.states)),
        around=around,
    )


class _Cones:
    """The firm constraints, with each that bounds a norm restated as csrc/cones.h says."""

    def __init__(
        self, constraints: Sequence[Constraint], states: Sequence[Node], inputs: Sequence[Node]
    ) -> None:
        self.rows, self.entries = list[Constraint](), list[Constraint]()
        self.written, self.written_for_entries = list[Node](), list[Node]()  # the user's own rows
        self.directions: list[Node] = []
        self.places: list[tuple[int, int, int]] = []  # the first row, and the entries' range
        for each in constraints:
            cone = as_cone(each.row, (*states, *inputs))
            if not (cone or each.row.depends_on(states)):  # it bears a hard push better that way
                cone = as_ball(each.row, inputs)
            if each.is_equality or not cone:
                self.rows.append(each)
                self.written.append(each.row)
                continue
            (vector, radius), begin = cone, len(self.entries)
            direction = [variable(f"n{begin + index}") for index in range(len(vector))]
            along = total(n * v for n, v in zip(direction, vector, strict=True))
            self.places.append((len(self.rows), begin, begin + len(vector)))
            self.rows += [each._replace(row=side * along - radius) for side in (1, -1)]
            for n, v in zip(direction, vector, strict=True):
                self.entries.append(each._replace(row=v - n * along, price=ZERO))
            self.directions += direction
            self.written += [each.row] * 2
            self.written_for_entries += [each.row] * len(vector)


def transcribe_motion(
    problem: Problem, varied: Sequence[int], outputs: Sequence[Node]
) -> Transcription:
    """The dynamics alone, with `outputs` in the constraints' place.

    The `varied` parameters follow the inputs, so that they get derivatives. One more parameter
    follows the user's: the share of a period to advance by. Discrete dynamics are interpolated.
    """
    form, share = problem.definition.symbolic, variable("share")
    dynamics = [share * each for each in with_norms_defined(form.dynamics)]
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
