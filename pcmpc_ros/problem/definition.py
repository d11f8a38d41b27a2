"""A checked problem, in the form that the rest of the package works from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from pcmpc_ros.graph.node import Node, ordered
from pcmpc_ros.problem.constraints import Constraint
from pcmpc_ros.problem.parameters import Limits, ParameterTable


@dataclass(frozen=True)
class Symbolic:
    """A problem over the internal variables x0.., u0.. and p0..."""

    states: tuple[Node, ...]
    inputs: tuple[Node, ...]
    parameters: tuple[Node, ...]
    dynamics: tuple[Node, ...]
    stage_cost: Node
    terminal_cost: Node
    constraints: tuple[Constraint, ...]
    limits: Limits
    nominal_input: dict[int, Node]  # by the input's index, where one is given

    def roots(self) -> list[Node]:
        prices = [each.price for each in self.constraints if each.price]
        limits = [limit for group in self.limits.groups() for limit in group.values()]
        rows = [each.row for each in self.constraints]
        return [*self.dynamics, self.stage_cost, self.terminal_cost, *rows, *prices, *limits]


@dataclass(frozen=True)
class ArmFacts:
    """What a URDF's own tracking problem knows beyond its equations."""

    interface: str  # "effort", "position" or "velocity"
    offered: Mapping[str, tuple[str, ...]]  # each joint's interfaces, by the <ros2_control> tags
    joints: tuple[str, ...]  # all of the URDF's, the locked ones too
    urdf: str  # as much of it as shapes the model
    assumed_limits: frozenset[str] = frozenset()  # parameters for which the files state nothing
    least_inertias: tuple[float, ...] = ()  # at which each joint's friction turns round
    as_in_release_0_2: Callable[[], Any] | None = None  # the Problem, whose form was another
    kinematics: Any = None  # a Kinematics of robots/, with the tool
    obstacles: Any = None  # its Obstacles


@dataclass(frozen=True)
class Definition:
    symbolic: Symbolic
    table: ParameterTable  # the declared values
    names: tuple[str, ...]  # of the states, then the inputs
    angles: list[int]
    units: dict[str, str]
    scales: dict[int, float]  # by index into the names
    discretisation: tuple[float, int, str, int]  # sample time, horizon, integrator, substeps
    tree_fingerprint: Callable[[], str]  # as release 0.1 recorded it
    outputs: dict[str, Node]
    relations: dict[Node, sp.Basic]  # each constraint as it was written, by its row
    arm: ArmFacts | None = None

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the equations and the discretisation, but of no parameter's value."""
        form = self.symbolic
        shape = (
            [len(each) for each in (form.states, form.inputs, form.parameters)],
            [(each.is_equality, each.is_terminal, bool(each.price)) for each in form.constraints],
            [list(group) for group in form.limits.groups()],
            self.discretisation,
        )
        keys = (root.key for root in form.roots())
        return hashlib.sha256(b"".join([repr(shape).encode(), *keys])).hexdigest()

    @cached_property
    def targets(self) -> dict[str, str]:
        """For each state or input v whose cost has a term in v - p, the parameter p."""
        form = self.symbolic
        name_of = dict(zip((*form.states, *form.inputs), self.names, strict=True))
        parameter_of = dict(zip(form.parameters, self.table.rows, strict=True))
        sums = [node for node in ordered([form.stage_cost]) if node.func is sp.Add]
        parts_of_sums = {part for node in sums for part in node.args}
        return {
            name_of[sign * moving]: parameter_of[-sign * other]
            for term in sums
            if term not in parts_of_sums
            for moving, other in (term.args, term.args[::-1])
            for sign in (1, -1)
            if sign * moving in name_of and -sign * other in parameter_of
        }
