"""The derivatives of one stage. The back ends chain them through the integrator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.graph.calculus import TooLargeError, forward, gradient
from pcmpc_ros.graph.node import ONE, ZERO, Node, count_operations, variables

Place = tuple[int, int]
_SMALL_ROW = 20  # operations
# Terms up to which a matrix is written out: a number, and a multiple of its function's operations.
_MOST_TERMS, _MOST_TERMS_EACH = 3000, 2


@dataclass
class Matrix:
    """A sparse matrix. Entries are written out while that is short. Otherwise they come from a
    sweep: one piece of code, as long as the function, that is run once for each seed."""

    written: dict[Place, Node] = field(default_factory=dict)
    swept: dict[Place, tuple[int, int]] = field(default_factory=dict)  # the seed, and the result
    seeds: tuple[Node, ...] = ()
    results: Sequence[Node] = ()

    @property
    def places(self) -> list[Place]:
        return sorted([*self.written, *self.swept])


@dataclass(frozen=True)
class Derivatives:
    """Hessians hold their lower triangles."""

    dynamics_jacobian: Matrix
    adjoints: tuple[Node, ...]
    dynamics_gradient: Sequence[Node]  # of adjoints . dynamics
    dynamics_hessian: Matrix  # of the same
    cost_gradient: Sequence[Node]
    constraint_jacobian: Matrix
    multipliers: tuple[Node, ...]
    stage_hessian: Matrix  # of cost + multipliers . constraints


def differentiate(stage: Transcription) -> Derivatives:
    wrt = stage.variables
    adjoints, multipliers = variables("a", len(stage.dynamics)), variables("m", len(stage.rows))
    dynamics_gradient = gradient(stage.dynamics, adjoints, wrt)
    stage_gradient = gradient([stage.cost, *stage.constraints], [ONE, *multipliers], wrt)
    return Derivatives(
        dynamics_jacobian=_jacobian(stage.dynamics, wrt),
        adjoints=adjoints,
        dynamics_gradient=dynamics_gradient,
        dynamics_hessian=_hessian(dynamics_gradient, wrt) if stage.has_curvature else Matrix(),
        cost_gradient=gradient([stage.cost], [ONE], wrt),
        constraint_jacobian=_jacobian(stage.constraints, wrt),
        multipliers=multipliers,
        stage_hessian=_hessian(stage_gradient, wrt) if stage.has_curvature else Matrix(),
    )


def _written(rows: Sequence[Node], wrt: Sequence[Node]) -> dict[Place, Node]:
    most = _MOST_TERMS + _MOST_TERMS_EACH * count_operations(rows)
    tangents = forward(rows, {each: {j: ONE} for j, each in enumerate(wrt)}, most)
    return {(i, j): entry for i, row in enumerate(tangents) for j, entry in row.items()}


def _jacobian(rows: Sequence[Node], wrt: Sequence[Node]) -> Matrix:
    try:
        return Matrix(_written(rows, wrt))
    except TooLargeError:
        is_large = [count_operations([row]) > _SMALL_ROW for row in rows]
    small = [ZERO if large else row for row, large in zip(rows, is_large, strict=True)]
    large = [i for i, each in enumerate(is_large) if each]
    seeds = variables("s", len(large))
    results = gradient([rows[i] for i in large], seeds, wrt)
    swept = {
        (i, j): (seed, j)
        for seed, i in enumerate(large)
        for j, result in enumerate(results)
        if result.depends_on([seeds[seed]])
    }
    written = forward(small, {each: {j: ONE} for j, each in enumerate(wrt)})
    entries = {(i, j): entry for i, row in enumerate(written) for j, entry in row.items()}
    return Matrix(entries, swept, seeds, results)


def _hessian(slopes: Sequence[Node], wrt: Sequence[Node]) -> Matrix:
    try:
        return Matrix({(i, j): entry for (i, j), entry in _written(slopes, wrt).items() if j <= i})
    except TooLargeError:
        # The lower triangle needs no sweep for a variable that enters only beside earlier ones.
        columns = [j for j, each in enumerate(wrt) if any(s.depends_on([each]) for s in slopes[j:])]
    seeds = variables("s", len(columns))
    tangents = forward(slopes, {wrt[j]: {0: seed} for j, seed in zip(columns, seeds, strict=True)})
    results = [each.get(0, ZERO) for each in tangents]
    swept = {
        (i, j): (seed, i)
        for seed, j in enumerate(columns)
        for i in range(j, len(wrt))
        if results[i].depends_on([seeds[seed]])
    }
    return Matrix({}, swept, seeds, results)
