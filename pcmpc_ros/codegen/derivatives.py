"""The derivatives of one stage. The back ends chain them through the integrator."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.graph.calculus import (
    Tangent,
    TooLargeError,
    forward,
    from_both_ends,
    gradient,
    unit_seeds,
)
from pcmpc_ros.graph.node import ONE, ZERO, Node, count_operations, variables

Place = tuple[int, int]
_SMALL_ROW = 20  # operations
# Terms up to which a matrix is written out: a number, and a multiple of its function's operations.
_MOST_TERMS, _MOST_TERMS_EACH = 3000, 2
# Constraints that share much, such as an arm's gaps: the most operations, and the least gain.
_MOST_FOR_ROWS, _LEAST_GAIN = 30_000, 4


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
    cost_hessian: Matrix | None  # only where it is far cheaper than that


def differentiate(stage: Transcription) -> Derivatives:
    wrt = stage.variables
    adjoints, multipliers = variables("a", len(stage.dynamics)), variables("m", len(stage.rows))
    dynamics_gradient = gradient(stage.dynamics, adjoints, wrt)
    stage_gradient = gradient([stage.cost, *stage.constraints], [ONE, *multipliers], wrt)
    cost_gradient, stage_hessian, cost_hessian = gradient([stage.cost], [ONE], wrt), Matrix(), None
    if stage.has_curvature:
        stage_hessian = _hessian(stage_gradient, wrt)
    if stage_hessian.swept:
        with suppress(TooLargeError):
            cost_hessian = Matrix(of_cost := _lower(_written(cost_gradient, wrt)))
            columns = _columns(gradient(stage.constraints, multipliers, wrt), wrt)
            stage_hessian = _swept_hessian(stage_gradient, wrt, columns)
            stage_hessian.written = {at: e for at, e in of_cost.items() if at[1] not in columns}
    return Derivatives(
        dynamics_jacobian=_jacobian(stage.dynamics, wrt),
        adjoints=adjoints,
        dynamics_gradient=dynamics_gradient,
        dynamics_hessian=_hessian(dynamics_gradient, wrt) if stage.has_curvature else Matrix(),
        cost_gradient=cost_gradient,
        constraint_jacobian=_constraint_jacobian(stage.constraints, wrt),
        multipliers=multipliers,
        stage_hessian=stage_hessian,
        cost_hessian=cost_hessian,
    )


def _written(rows: Sequence[Node], wrt: Sequence[Node]) -> dict[Place, Node]:
    most = _MOST_TERMS + _MOST_TERMS_EACH * count_operations(rows)
    return _by_place(forward(rows, unit_seeds(wrt), most))


def _by_place(tangents: Sequence[Tangent]) -> dict[Place, Node]:
    return {(i, j): entry for i, row in enumerate(tangents) for j, entry in row.items()}


def _lower(entries: dict[Place, Node]) -> dict[Place, Node]:
    return {(i, j): entry for (i, j), entry in entries.items() if j <= i}


def _constraint_jacobian(rows: Sequence[Node], wrt: Sequence[Node]) -> Matrix:
    """A sweep runs through all rows for each of them."""
    plain = _jacobian(rows, wrt)
    with suppress(TooLargeError):
        if plain.swept:
            entries = _by_place(from_both_ends(rows, wrt, _MOST_FOR_ROWS))
            swept = len(plain.seeds) * count_operations(plain.results)
            if count_operations(entries.values()) <= min(_MOST_FOR_ROWS, swept / _LEAST_GAIN):
                return Matrix(entries)
    return plain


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
    return Matrix(_by_place(forward(small, unit_seeds(wrt))), swept, seeds, results)


def _hessian(slopes: Sequence[Node], wrt: Sequence[Node]) -> Matrix:
    try:
        return Matrix(_lower(_written(slopes, wrt)))
    except TooLargeError:
        return _swept_hessian(slopes, wrt, _columns(slopes, wrt))


def _columns(slopes: Sequence[Node], wrt: Sequence[Node]) -> list[int]:
    """The lower triangle needs no sweep for a variable that enters only beside earlier ones."""
    return [j for j, each in enumerate(wrt) if any(s.depends_on([each]) for s in slopes[j:])]


def _swept_hessian(slopes: Sequence[Node], wrt: Sequence[Node], columns: list[int]) -> Matrix:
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
