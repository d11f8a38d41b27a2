"""The constraints on the inputs alone, which no command may break."""

from __future__ import annotations

import importlib

import numpy as np

from pcmpc_ros.graph.calculus import forward
from pcmpc_ros.graph.node import ONE, ZERO
from pcmpc_ros.graph.norms import with_norms_defined
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem.constraints import Constraint
from pcmpc_ros.problem.definition import Symbolic
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.problem.statement import Problem

_MOST_STEPS = 100
_ROUNDING = 1e-10  # of the size of a constraint's terms
_MOST_APART = 1e3  # an input's size over the largest input: after a wild state, sizes mean little
_LENGTHS = 2.0 ** np.arange(-40, 40, 0.25)  # along which the set's width is sought
_NO_WIDTH = 1e-6  # of the input's size, as across an equality
_OUT_OF_SIGHT = 1e8  # a face that is so many times further off than the step is long
_SWEEPS = 30  # of the active-set search, for each face
_ZERO_BUT_FOR_ROUNDING = 1e-14


def rows_on_inputs(form: Symbolic) -> list[Constraint]:
    """The firm ones, each as inequalities."""
    own = [c for c in form.constraints if c.price is None and not c.row.depends_on(form.states)]
    return own + [c._replace(row=-c.row, opposite=c.row) for c in own if c.is_equality]


class InputLimits:
    """It is false where there are none. `values` are the parameters' at the first stage."""

    def __init__(self, problem: Problem) -> None:
        form = problem.definition.symbolic
        own, relations = rows_on_inputs(form), problem.definition.relations
        self._relations = [relations.get(c.row, relations.get(c.opposite or c.row)) for c in own]
        if not own:
            return
        rows = with_norms_defined([each.row for each in own])
        tangents = forward(rows, {each: {j: ONE} for j, each in enumerate(form.inputs)})
        slopes = [row.get(j, ZERO) for row in tangents for j in range(len(form.inputs))]
        self._rows = python_function([form.inputs, form.parameters], rows)
        self._slopes = python_function([form.inputs, form.parameters], slopes)
        # Slow to import, so only where it is needed, and not in a callback.
        self._nnls = importlib.import_module("scipy.optimize").nnls

    def __bool__(self) -> bool:
        return bool(self._relations)

    @np.errstate(all="ignore")
    def broken_by(self, command: np.ndarray, values: np.ndarray, slack: float) -> object | None:
        """A constraint as it was written. `slack` is a share of the size of its terms."""
        if self:
            rows, slopes = np.array(self._rows(command, values)), self._slopes_at(command, values)
            is_kept = rows <= slack * (np.abs(slopes) @ np.abs(command)) + _ZERO_BUT_FOR_ROUNDING
            if not is_kept.all():
                return self._relations[int(is_kept.argmin())]
        return None

    @np.errstate(all="ignore")
    def nearest(
        self,
        command: np.ndarray,
        values: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        sizes: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """An input near this one that meets them, within the bounds. If none is found, itself.

        Distances count in `sizes`, unless that fails.
        """
        if not self or all(row <= 0 for row in self._rows(command, values)):
            return command
        for each in (sizes, 1.0):
            if (point := self._projected(command, values, bounds, each)) is not None:
                return point
        return command

    def _projected(
        self,
        point: np.ndarray,
        values: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        sizes: np.ndarray | float,
    ) -> np.ndarray | None:
        """Each step goes to the nearest point that meets their tangents. It keeps to some earlier
        ones too, or it would zigzag into the tip of a narrow cone."""
        cuts = np.zeros((0, len(point) + 1))  # each a slope, then the excess
        (lower, upper), box, largest = bounds, np.eye(len(point)), np.zeros(len(point))
        for _ in range(_MOST_STEPS):
            in_sizes = np.abs(point / sizes).max() * sizes
            largest = np.maximum(largest, np.minimum(in_sizes, _MOST_APART * np.abs(point).max()))
            rows, slopes = np.array(self._rows(point, values)), self._slopes_at(point, values)
            if not (np.isfinite(rows).all() and np.isfinite(slopes).all()):
                break
            if (rows <= _ROUNDING * (np.abs(slopes) @ largest) + _ZERO_BUT_FOR_ROUNDING).all():
                return point
            tangents = np.column_stack([slopes * sizes, rows])
            sides = np.column_stack(
                [np.vstack([box, -box]) * sizes, [*point - upper, *lower - point]]
            )
            faces = np.vstack([cuts, tangents, sides])
            step = self._shortest(faces[:, :-1], faces[:, -1])
            if step is None and not len(cuts):
                break
            if step is None:  # where the set is not convex, they may shut all of it out
                cuts = cuts[:0]
                continue
            cuts = np.vstack([cuts, tangents[rows > 0]])[-2 * len(point) - 2 :]
            cuts[:, -1] += cuts[:, :-1] @ step
            point = np.clip(point + step * sizes, lower, upper)
        return None

    def confined(self, command: np.ndarray, table: ParameterTable) -> np.ndarray:
        """Within the bounds, and within these constraints if they can be met there."""
        bounds = table.input_bounds()
        return self.nearest(np.clip(command, *bounds), table.values[:, 0], bounds)

    @np.errstate(all="ignore")
    def widths(self, inside: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Along each input, through a point that meets them. Infinite where that tells nothing."""
        count = len(inside)
        rays = np.vstack([np.eye(count), -np.eye(count)]).T[:, :, None] * _LENGTHS
        is_inside = np.ones(rays.shape[1:], bool)
        for row in self._rows(inside[:, None, None] + rays, values):
            is_inside &= row <= _ZERO_BUT_FOR_ROUNDING
        reaches = np.where(is_inside.all(axis=1), np.inf, _LENGTHS[is_inside.argmin(axis=1)])
        widths = reaches[:count] + reaches[count:]
        return np.where(widths > _NO_WIDTH * max(np.abs(inside).max(), 1.0), widths, np.inf)

    def _slopes_at(self, command: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array(self._slopes(command, values), float).reshape(-1, len(command))

    def _shortest(self, faces: np.ndarray, excesses: np.ndarray) -> np.ndarray | None:
        """The shortest step with excesses + faces @ step <= 0, by Lawson and Hanson's reduction."""
        lengths = np.linalg.norm(faces, axis=1)
        kept = np.isfinite(excesses) & (lengths > 0)
        distances = excesses[kept] / lengths[kept]
        if (unit := distances.max(initial=0.0)) <= 0:
            return None
        near = distances > -_OUT_OF_SIGHT * unit
        matrix = np.vstack([-(faces[kept] / lengths[kept, None])[near].T, distances[near] / unit])
        aim = np.eye(len(matrix))[-1]
        try:
            left = matrix @ self._nnls(matrix, aim, maxiter=_SWEEPS * len(matrix.T))[0] - aim
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return None if left[-1] > -_ZERO_BUT_FOR_ROUNDING else -unit * left[:-1] / left[-1]
