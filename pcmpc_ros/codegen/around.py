"""What a step needs around its stages: the limits, the nominal input, the angles and the sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcmpc_ros.graph.node import ZERO, Node
from pcmpc_ros.graph.norms import with_norms_defined
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import rows_on_inputs

_LONGEST_PATTERN = 1024  # of random numbers, so that the code does not grow with the horizon


@dataclass(frozen=True)
class Around:
    sample_time: float
    angles: tuple[int, ...]
    stated_sizes: tuple[float, ...]  # of a stage's variables, or 0
    nominal: tuple[Node, ...]
    bounds: tuple[tuple[Node | None, ...], ...]  # each input's lower one, upper one, and rate limit
    input_rows: tuple[Node, ...]  # the constraints on the inputs alone
    signs: tuple[str | None, ...]  # of the parameters
    is_in_limits: tuple[bool, ...]
    margins: tuple[tuple[Node, str | None], ...]  # each one's sign while the limits are sound

    def roots(self) -> list[Node]:
        bounds = (each for group in self.bounds for each in group if each is not None)
        return [*self.nominal, *bounds, *self.input_rows, *(each for each, _ in self.margins)]

    @property
    def fingerprint(self) -> str:
        """Of what the problem's own leaves out."""
        return repr([self.angles, self.stated_sizes, self.signs, [e.key for e in self.nominal]])


def around_stages(problem: Problem, remembered: Sequence[int]) -> Around:
    definition, form = problem.definition, problem.definition.symbolic
    limits, table, plant = form.limits, definition.table, len(form.states)
    inputs = range(plant, plant + len(form.inputs))
    sizes = [float(definition.scales.get(index, 0.0)) for index in range(inputs.stop)]
    margins: list[tuple[Node, str | None]] = []
    for index in sorted({*limits.lower, *limits.upper}):
        room = limits.upper.get(index, ZERO) / 2 - limits.lower.get(index, ZERO) / 2  # no overflow
        is_closed = index in limits.lower and index in limits.upper
        margins.append((room, "nonnegative" if is_closed else None))
    margins += [(rate, "positive") for rate in limits.rate.values()]
    prices = (each.price for each in form.constraints if each.price)
    margins += [(each, "nonnegative") for each in (*limits.rate_weight.values(), *prices)]
    outside = table.outside_limits()
    return Around(
        sample_time=problem.sample_time,
        angles=tuple(definition.angles),
        stated_sizes=(*sizes[:plant], *[0.0] * len(remembered), *sizes[plant:]),
        nominal=tuple(form.nominal_input.get(index - plant, ZERO) for index in inputs),
        bounds=tuple(tuple(map(group.get, inputs)) for group in limits.groups()[:3]),
        input_rows=tuple(with_norms_defined([each.row for each in rows_on_inputs(form)])),
        signs=tuple(map(table.signs.get, table.rows)),
        is_in_limits=tuple(name not in outside for name in table.rows),
        margins=tuple(margins),
    )


def nudge_pattern(variables: int, horizon: int) -> np.ndarray:
    """Noise that moves a plan off a saddle, by variable and then by stage. It repeats."""
    return np.random.default_rng(0).standard_normal(min(variables * horizon, _LONGEST_PATTERN))
