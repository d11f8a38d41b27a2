"""Smooth tables, as SymPy functions whose data stays out of the generated code."""

from __future__ import annotations

import hashlib
import itertools
import math
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from pcmpc_ros.errors import PcmpcError, numbers_in

MAX_TABLE_VALUES = 1_000_000
_FAMILIES: dict[str, dict[tuple[int, ...], type[TableFunction]]] = {}


class Table:
    """A cubic for each interval of each axis, and a line beyond each end."""

    def __init__(self, grids: list[np.ndarray], values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        self.grids = grids
        for axis, grid in enumerate(grids):
            spline = CubicSpline(grid, values, axis=2 * axis, bc_type="natural")
            ends = [
                [spline(end, order) * (order < 2) for order in range(4)] for end in grid[[0, -1]]
            ]
            pieces = np.concatenate([ends[:1], spline.c[::-1].swapaxes(0, 1), ends[1:]])
            values = np.moveaxis(pieces, (0, 1), (2 * axis, 2 * axis + 1))
        self._coefficients = np.ascontiguousarray(values)  # piece and power, for each axis
        sizes = [len(grid) for grid in grids] + [0] * (2 - len(grids))
        #: As csrc/tables.h reads it.
        self.packed = np.concatenate([sizes, *grids, self._coefficients.ravel()])

    def __call__(self, orders: tuple[int, ...], *points: Any) -> np.ndarray:
        axes = []
        for grid, order, point in zip(
            self.grids, orders, np.broadcast_arrays(*points), strict=True
        ):
            piece = np.searchsorted(grid, point, side="right")
            since = point - grid[np.maximum(piece - 1, 0)]
            axes.append(
                [(piece, n, math.perm(n, order) * since ** (n - order)) for n in range(order, 4)]
            )
        total: Any = 0 * sum(points)
        for term in itertools.product(*axes):
            place = tuple(index for piece, power, _ in term for index in (piece, power))
            total = total + self._coefficients[place] * math.prod(factor for _, _, factor in term)
        return total


class TableFunction(sp.Function):
    """One derivative of one table."""

    table: ClassVar[Table]
    digest: ClassVar[str]
    orders: ClassVar[tuple[int, ...]]
    family: ClassVar[tuple[type[TableFunction], ...]]
    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        orders = tuple(order + (axis == argindex - 1) for axis, order in enumerate(self.orders))
        derivative = _FAMILIES[self.digest].get(orders)
        return derivative(*self.args) if derivative else sp.S.Zero

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not all(each.is_number for each in self.args):
            return None
        return sp.Float(float(self.table(self.orders, *map(float, self.args))), 17)


def lookup(at: Any, grid: Any, values: Any) -> sp.Expr:
    """A table as a SymPy expression: the natural cubic spline through the values.

    Beyond the grid it goes on in a straight line, so its second derivatives stay continuous.

    Args:
        at: an expression, or a pair for two dimensions.
        grid: increasing numbers, not necessarily evenly spaced, or a pair of such lists.
        values: one for each point of the grid: values[i], or values[i][j].
    """
    is_pair = isinstance(at, (list, tuple, np.ndarray, sp.MatrixBase))
    points = list(at) if is_pair else [at]
    if (
        len(points) > 2
        or not points
        or (is_pair and len(np.atleast_1d(np.array(grid, object))) != len(points))
    ):
        raise PcmpcError("lookup takes one expression and one grid, or two of each")
    grids = [numbers_in("a lookup's grid", each) for each in (grid if is_pair else [grid])]
    if any(each.ndim != 1 or len(each) < 2 or (np.diff(each) <= 0).any() for each in grids):
        raise PcmpcError("a lookup's grid must be a list of two or more numbers that increase")
    data, shape = numbers_in("a lookup's values", values), tuple(map(len, grids))
    if data.shape != shape:
        raise PcmpcError(f"a lookup's values have the shape {data.shape}, but its grid has {shape}")
    if data.size > MAX_TABLE_VALUES:
        raise PcmpcError(f"the lookup has {data.size} values; the limit is {MAX_TABLE_VALUES}")
    try:
        arguments = [sp.sympify(each, strict=True) for each in points]  # text is never evaluated
    except sp.SympifyError:
        raise PcmpcError("lookup needs a SymPy expression or a number to look up") from None
    return _family(grids, data)[(0,) * len(grids)](*arguments)


def _family(grids: list[np.ndarray], data: np.ndarray) -> dict[tuple[int, ...], Any]:
    content = b"".join([repr(data.shape).encode(), *(each.tobytes() for each in (*grids, data))])
    digest = hashlib.sha256(content).hexdigest()[:24]
    if digest not in _FAMILIES:
        table, family = Table(grids, data), dict[tuple[int, ...], Any]()
        for orders in itertools.product(range(4), repeat=len(grids)):
            members: dict[str, Any] = {"table": table, "digest": digest, "orders": orders}
            members["_imp_"] = staticmethod(lambda *points, orders=orders: table(orders, *points))
            name = f"lookup_{digest}_{''.join(map(str, orders))}"
            family[orders] = sp.FunctionClass(name, (TableFunction,), members)
        for member in family.values():
            member.family = tuple(family.values())
        _FAMILIES[digest] = family
    return _FAMILIES[digest]
