"""A problem with an unknown load beside each input, for control with no offset."""

from __future__ import annotations

import copy
from dataclasses import replace
from types import MappingProxyType

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.node import ZERO, Node, substituted, variables
from pcmpc_ros.problem.friction import dry_friction
from pcmpc_ros.problem.joints import interface_of, is_servo, joints_of
from pcmpc_ros.problem.statement import Problem


def load_names(problem: Problem) -> list[str]:
    return [f"{name}.load" for name in problem.input_names]


def as_solved(problem: Problem, offset_free: bool) -> Problem:
    """A torque-driven arm always has loads, since it could not be held still without them."""
    if interface_of(problem) == "effort":
        return _with_friction_foreseen(with_loads(problem))
    return with_loads(problem) if offset_free and not is_servo(problem) else problem


def as_simulated(problem: Problem, offset_free: bool) -> Problem:
    """It has the same parameters as the solved one, but its friction is the true one."""
    is_geared = interface_of(problem) == "effort"
    return with_loads(problem) if is_geared else as_solved(problem, offset_free)


def foreseen_friction(problem: Problem) -> list[Node]:
    """Each joint's, at the speed that is asked of it."""
    model = problem.definition
    assert model.arm
    named = dict(zip(model.table.rows, model.symbolic.parameters, strict=True))
    return [
        dry_friction(
            named[f"{joint}.friction"],
            named[f"{joint}.rotor_inertia"] + least,
            named[f"{joint}.velocity_goal"],
            problem.sample_time,
        )
        for joint, least in zip(joints_of(problem), model.arm.least_inertias, strict=True)
    ]


def _with_friction_foreseen(problem: Problem) -> Problem:
    """The plan meets the friction of the speed that is asked for, not of the one that is measured.

    To cancel that would be negative damping, and an arm with less friction than stated would shake.
    """
    model, changed = problem.definition, copy.copy(problem)
    form = model.symbolic
    named = dict(zip(model.table.rows, model.symbolic.parameters, strict=True))
    levels = [named[f"{joint}.friction"] for joint in joints_of(problem)]
    pairs = zip(form.inputs, foreseen_friction(problem), strict=True)
    foreseen = {command: command - friction for command, friction in pairs}
    smooth = substituted(form.dynamics, dict.fromkeys(levels, ZERO))
    stage_cost, *dynamics = substituted([form.stage_cost, *smooth], foreseen)
    form = replace(form, dynamics=tuple(dynamics), stage_cost=stage_cost)
    changed.definition = replace(model, symbolic=form)
    return changed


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
