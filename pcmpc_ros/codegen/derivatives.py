"""The symbolic derivatives of one stage. The kernels chain them through the integrator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from pcmpc_ros.codegen.transcription import Transcription

Sparse = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True)
class Derivatives:
    """Hessians hold their lower triangles."""

    dynamics_jacobian: Sparse
    adjoints: tuple[sp.Symbol, ...]
    dynamics_hessian: Sparse  # of adjoints . dynamics
    cost_gradient: tuple[sp.Expr, ...]
    constraint_jacobian: Sparse
    multipliers: tuple[sp.Symbol, ...]
    stage_hessian: Sparse  # of cost + multipliers . constraints


def differentiate(stage: Transcription) -> Derivatives:
    variables = stage.variables
    adjoints = sp.symbols(f"a:{len(stage.dynamics)}")
    multipliers = sp.symbols(f"m:{len(stage.constraints)}")
    dynamics_jacobian = _jacobian(stage.dynamics, variables)
    cost_and_constraints = _jacobian([*stage.constraints, stage.cost], variables)
    cost_row = len(stage.constraints)
    return Derivatives(
        dynamics_jacobian=dynamics_jacobian,
        adjoints=adjoints,
        dynamics_hessian=_weighted_hessian(dynamics_jacobian, adjoints, variables),
        cost_gradient=tuple(
            cost_and_constraints.get((cost_row, j), sp.S.Zero) for j in range(len(variables))
        ),
        constraint_jacobian={at: e for at, e in cost_and_constraints.items() if at[0] < cost_row},
        multipliers=multipliers,
        stage_hessian=_weighted_hessian(cost_and_constraints, (*multipliers, 1), variables),
    )


def _jacobian(rows: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> Sparse:
    entries = {}
    for i, row in enumerate(rows):
        present = row.free_symbols
        for j, variable in enumerate(variables):
            if variable in present and (entry := row.diff(variable)) != 0:
                entries[i, j] = entry
    return entries


def _weighted_hessian(jacobian: Sparse, weights: Sequence, variables: Sequence) -> Sparse:
    entries: Sparse = {}
    for (row, i), first in jacobian.items():
        for (_, j), second in _jacobian([first], variables[: i + 1]).items():
            entries[i, j] = entries.get((i, j), 0) + weights[row] * second
    return dict(sorted(entries.items()))
