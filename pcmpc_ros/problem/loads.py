"""A problem with an unknown load beside each input, for control with no offset."""

from __future__ import annotations

import copy
from dataclasses import replace
from types import MappingProxyType

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.node import substituted, variables
from pcmpc_ros.problem.joints import is_arm
from pcmpc_ros.problem.statement import Problem


def load_names(problem: Problem) -> list[str]:
    return [f"{name}.load" for name in problem.input_names]


def as_solved(problem: Problem, offset_free: bool) -> Problem:
    """An arm always has loads, since it could not be held still without them."""
    return with_loads(problem) if offset_free or is_arm(problem) else problem


def with_loads(problem: Problem) -> Problem:
    """The dynamics and the cost see the input plus its load. The limits stay on the command."""
    model, names = problem.definition, load_names(problem)
    if taken := set(names) & set(problem.parameters):
        raise PcmpcError(f"offset_free needs the name {min(taken)!r}. Rename that parameter")
    form = model.symbolic
    parameters = variables("p", len(form.parameters) + len(names))
    loads = parameters[len(form.parameters) :]
    loaded = {each: each + load for each, load in zip(form.inputs, loads, strict=True)}
    stage_cost, *dynamics = substituted([form.stage_cost, *form.dynamics], loaded)
    nominal = {i: at if at.is_constant else at - loads[i] for i, at in form.nominal_input.items()}
    form = replace(
        form,
        parameters=parameters,
        dynamics=tuple(dynamics),
        stage_cost=stage_cost,
        nominal_input=nominal,
    )
    outputs = dict(zip(model.outputs, substituted(model.outputs.values(), loaded), strict=True))
    units = {n: model.units.get(n.removesuffix(".load"), "") for n in names} | model.units
    changed, table = copy.copy(problem), model.table.extended(names)
    changed.definition = replace(model, symbolic=form, table=table, outputs=outputs, units=units)
    changed.parameters = MappingProxyType(table.as_dict())
    return changed
