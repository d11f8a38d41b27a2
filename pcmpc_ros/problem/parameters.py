"""The values of a problem's parameters at each stage, and the limits that follow from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from pcmpc_ros.errors import PcmpcError, brief, numbers_in, unknown
from pcmpc_ros.graph.node import Node, ordered, variables
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.graph.translation import name_of

LOWER, UPPER, RATE, RATE_WEIGHT = range(4)
_SIGNS = {
    "positive": np.greater,
    "nonnegative": np.greater_equal,
    "negative": np.less,
    "nonpositive": np.less_equal,
}


@dataclass(frozen=True)
class Limits:
    """Expressions in the parameters, by index into the states followed by the inputs."""

    lower: dict[int, Node]
    upper: dict[int, Node]
    rate: dict[int, Node]
    rate_weight: dict[int, Node]

    def groups(self) -> tuple[dict[int, Node], ...]:
        return self.lower, self.upper, self.rate, self.rate_weight


def vector_for(what: str, value: Any, names: Sequence[str]) -> np.ndarray:
    """The value as one finite float for each name."""
    array = numbers_in(what, value)
    if array.size != len(names) or max(array.shape, default=1) != len(names):
        got = array.size if array.ndim < 2 else f"shape {array.shape}"
        raise PcmpcError(f"{what} needs {len(names)} values ({', '.join(names)}), but got {got}")
    return array.reshape(-1)


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """Never changed in place, so a refused change leaves nothing half done."""

    rows: dict[str, int]
    values: np.ndarray  # parameter, stage
    limits: np.ndarray  # kind of limit, state or input, stage
    signs: dict[str, str]
    _variable_names: Sequence[str]
    _state_count: int
    _limit_places: list[tuple[int, int]]
    _limit_rows: set[int]
    _evaluate_limits: Callable

    @classmethod
    def declare(
        cls,
        defaults: Mapping[str, Any],
        symbols: Mapping[str, sp.Expr],
        limits: Limits,
        prices: Sequence[Node],
        variable_names: Sequence[str],
        state_count: int,
        horizon: int,
    ) -> ParameterTable:
        internal = variables("p", len(defaults))
        placed = {
            (kind, index): expression
            for kind, group in enumerate(limits.groups())
            for index, expression in group.items()
        }
        expressions = [*placed.values(), *prices]
        used = set(ordered(expressions))
        open_limits = np.empty((4, len(variable_names), horizon + 1))
        open_limits.T[:] = -np.inf, np.inf, np.inf, 0.0
        blank = cls(
            rows={name: row for row, name in enumerate(defaults)},
            values=np.zeros((len(defaults), horizon + 1)),
            limits=open_limits,
            signs={
                name: sign
                for name, symbol in symbols.items()
                for sign in reversed(_SIGNS)
                if getattr(symbol, f"is_{sign}")
            },
            _variable_names=variable_names,
            _state_count=state_count,
            _limit_places=list(placed),
            _limit_rows={row for row, symbol in enumerate(internal) if symbol in used},
            _evaluate_limits=python_function([internal], expressions),
        )
        table = blank.changed(defaults)
        return replace(table, limits=table._limits_at(table.values))

    def changed(self, changes: Mapping[Any, Any]) -> ParameterTable:
        """A table with these values, each one number or one a stage, by name or symbol."""
        if not isinstance(changes, Mapping):
            raise PcmpcError(f"parameters must be a dictionary, not {brief(repr(changes))}")
        values, limits_change, stages = self.values.copy(), False, self.values.shape[1:]
        for key, value in changes.items():
            name = key if isinstance(key, str) else name_of(key, "parameters")
            if name not in self.rows:
                raise unknown("parameter", name, self.rows)
            is_plain = type(value) is float or (
                type(value) is np.ndarray and value.shape == stages and value.dtype.kind == "f"
            )
            needs_check = not is_plain or name in self.signs
            values[self.rows[name]] = self._checked(name, value) if needs_check else value
            limits_change |= self.rows[name] in self._limit_rows
        if not np.isfinite(values).all():  # one test for all, as a reference sets many each tick
            for name, row in zip(self.rows, values, strict=True):
                self._checked(name, max(row.tolist(), key=lambda each: not math.isfinite(each)))
        return self.with_values(values, self._limits_at(values) if limits_change else None)

    def with_values(self, values: np.ndarray, limits: np.ndarray | None = None) -> ParameterTable:
        """For values that have been checked, with their limits if those have changed."""
        table = object.__new__(ParameterTable)  # replace() would take as long as a small solve
        vars(table).update(
            vars(self), values=values, limits=self.limits if limits is None else limits
        )
        return table

    def outside_limits(self) -> set[str]:
        """The parameters on which no limit depends."""
        return {name for name, row in self.rows.items() if row not in self._limit_rows}

    def extended(self, names: Sequence[str]) -> ParameterTable:
        """With more parameters, which are zero."""
        rows = {name: row for row, name in enumerate([*self.rows, *names])}
        return replace(self, rows=rows, values=np.pad(self.values, ((0, len(names)), (0, 0))))

    def sign_of(self, name: str) -> int:
        """1 or -1 if its symbol was declared with a sign, and otherwise 0."""
        sign = self.signs.get(name)
        return 0 if sign is None else 1 if sign in ("positive", "nonnegative") else -1

    def input_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bounds at the first stage."""
        return self.limits[LOWER, self._state_count :, 0], self.limits[
            UPPER, self._state_count :, 0
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            name: float(row[0]) if (row == row[0]).all() else tuple(row.tolist())
            for name, row in zip(self.rows, self.values, strict=True)
        }

    def _checked(self, name: str, value: Any) -> np.ndarray:
        array = numbers_in(f"parameter {name!r}", value)
        stages = self.values.shape[1]
        if array.shape not in ((), (1,), (stages,)):
            raise PcmpcError(
                f"parameter {name!r} needs one value or {stages} (horizon + 1), "
                f"but got {array.size if array.ndim == 1 else f'shape {array.shape}'}"
            )
        sign = self.signs.get(name)
        if sign and not _SIGNS[sign](array, 0).all():
            raise PcmpcError(f"parameter {name!r} must be {sign}, not {brief(value)}")
        return array

    def _limits_at(self, values: np.ndarray) -> np.ndarray:
        limits = self.limits.copy()
        with np.errstate(all="ignore"):
            results = self._evaluate_limits(values)
        for (kind, index), result in zip(self._limit_places, results, strict=False):
            limits[kind, index] = numbers_in(f"a limit of {self._variable_names[index]}", result)
        for price in results[len(self._limit_places) :]:
            if (numbers_in("the price of a soft constraint", price) < 0).any():
                raise PcmpcError("the price of a soft constraint must not be negative")
        for wrong, complaint in (
            (limits[LOWER] > limits[UPPER], "lower bound of {} is above its upper bound"),
            (limits[RATE] <= 0, "rate limit of {} must be above zero"),
            (limits[RATE_WEIGHT] < 0, "rate weight of {} must not be negative"),
        ):
            if wrong.any():
                name = self._variable_names[int(wrong.any(axis=1).argmax())]
                raise PcmpcError("the " + complaint.format(name))
        return limits
