"""A checked problem, in the form that the rest of the package works from."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from pcmpc_ros.problem.constraints import Constraint
from pcmpc_ros.problem.parameters import Limits, ParameterTable


@dataclass(frozen=True)
class Symbolic:
    """A problem over the internal symbols x0.., u0.. and p0..."""

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    dynamics: tuple[sp.Expr, ...]
    stage_cost: sp.Expr
    terminal_cost: sp.Expr
    constraints: tuple[Constraint, ...]
    limits: Limits
    nominal_input: dict[int, sp.Expr]  # by the input's index, where one is given


@dataclass(frozen=True)
class Definition:
    symbolic: Symbolic
    table: ParameterTable  # the declared values
    names: tuple[str, ...]  # of the states, then the inputs
    angles: list[int]
    units: dict[str, str]
    scales: dict[int, float]  # by index into the names
    discretisation: tuple[float, int, str, int]  # sample time, horizon, integrator, substeps

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the equations and the discretisation, but of no parameter's value."""
        form = self.symbolic
        # A plain inequality counts as its row alone, as in the fingerprints of recorded bags.
        rows = tuple(c.row if c == Constraint(c.row) else tuple(c) for c in form.constraints)
        parts = (
            (form.states, form.inputs, form.parameters, form.dynamics),
            (form.stage_cost, form.terminal_cost, rows),
            [sorted(group.items()) for group in form.limits.groups()],
            self.discretisation,
        )
        return hashlib.sha256(sp.sstr(parts, full_prec=True).encode()).hexdigest()

    @cached_property
    def targets(self) -> dict[str, str]:
        """For each state or input v whose cost has a term in v - p, the parameter p."""
        form = self.symbolic
        name_of = dict(zip((*form.states, *form.inputs), self.names, strict=True))
        parameter_of = dict(zip(form.parameters, self.table.rows, strict=True))
        sums = form.stage_cost.find(lambda term: term.is_Add and len(term.args) == 2)
        return {
            name_of[sign * variable]: parameter_of[-sign * other]
            for term in sorted(sums, key=str)
            for variable, other in (term.args, term.args[::-1])
            for sign in (1, -1)
            if sign * variable in name_of and -sign * other in parameter_of
        }
