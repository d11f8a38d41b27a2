"""How near a run came to each bound, rate limit and constraint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pcmpc_ros.bags.columns import AT_ONCE
from pcmpc_ros.graph.node import Node
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.graph.translation import shown
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.gaps import gaps_in
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.robots.obstacles import LINK_RADIUS

_AT_LIMIT = 1e-3  # of a margin's range


class Margins:
    """A margin is what is left before the limit. A bag holds its bounds, but no constraint."""

    def __init__(self, trace: Trace, problem: Problem | None) -> None:
        self._trace, self._problem = trace, problem
        #: By their text: the state or input, 1 for a lower one or else -1, and the value.
        self.bounds = {
            f"{word} bound of {name}": (name, side, bound)
            for name, bounds in trace.description["bounds"].items()
            for side, word, bound in zip((1, -1), ("lower", "upper"), bounds, strict=True)
            if bound is not None and name in trace.signals
        }
        #: By their text. A terminal constraint is on the plans, not on the run.
        self.constraints: dict[str, np.ndarray] = {}
        self._closest: dict[Node, int] = {}
        #: In metres, by the obstacle's name. They stand for the many constraints that keep them.
        self.gaps = gaps_in(trace, problem) if problem else {}
        of_obstacles = []
        if problem and self.gaps:
            row = problem.definition.table.rows[LINK_RADIUS]
            of_obstacles = [problem.definition.symbolic.parameters[row]]
        for each in problem.definition.symbolic.constraints if problem else ():
            if problem and not (each.is_terminal or each.row.depends_on(of_obstacles)):
                text = shown(problem.definition.relations[each.row])
                text += " (soft)" if each.price else ""
                while text in self.constraints:
                    text += "'"
                values = self._over_time(each.row)
                self.constraints[text] = margin = -np.abs(values) if each.is_equality else -values
                if not each.is_equality:
                    self._closest[each.row] = int(np.argmin(np.nan_to_num(margin, nan=np.inf)))

    def summary(self) -> list[dict[str, Any]]:
        rows = []
        for limit, unit, margin in self._all():
            if (is_known := np.isfinite(margin)).any():
                time, margin = self._trace.time[is_known], margin[is_known]
                margin[np.abs(margin) < 1e-9 * np.ptp(margin)] = 0  # rounding
                rows.append(
                    {
                        "limit": limit,
                        "unit": unit,
                        "least_margin": float(margin.min()),
                        "time": float(time[margin.argmin()]),
                        "share_at_limit": float(np.mean(margin <= _AT_LIMIT * np.ptp(margin))),
                    }
                )
        return rows

    def forbidden(self, x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
        """For each constraint on x and y alone, above zero where it fails: at its closest call."""
        if problem := self._problem:
            form = problem.definition.symbolic
            named = dict(zip(self._trace.signals, (*form.states, *form.inputs), strict=True))
            others = [node for name, node in named.items() if name not in ("x", "y")]
            for row, tick in self._closest.items():
                if not row.depends_on(others):
                    moving = [x if name == "x" else y for name in named]
                    yield self._evaluate(row, moving, np.array([tick])) + 0 * x

    def _all(self) -> Iterator[tuple[str, str, np.ndarray]]:
        trace, units = self._trace, self._trace.description["units"]
        for text, (name, side, bound) in self.bounds.items():
            yield text, units.get(name, ""), side * (trace.signals[name] - trace.parameter(bound))
        if problem := self._problem:
            for index, limit in problem.definition.symbolic.limits.rate.items():
                name, values = list(trace.signals.items())[index]
                rate = np.abs(np.diff(values, prepend=np.nan)) / problem.sample_time
                rate[trace.header["stop"] > 0] = np.nan  # a stop ignores it
                unit = f"{units.get(name, '')} per second".strip()
                yield f"rate limit of {name}", unit, self._over_time(limit) - rate
        for name, gap in self.gaps.items():
            yield f"gap to {name}", "m", gap
        for number, (text, margin) in enumerate(self.constraints.items(), 1):
            yield f"constraint {number}: {text}", "", margin

    def _over_time(self, row: Node) -> np.ndarray:
        signals, count = self._trace.signals.values(), len(self._trace.time)
        parts = np.array_split(np.arange(count), -(-count // AT_ONCE))
        return np.concatenate(
            [self._evaluate(row, [each[at] for each in signals], at) + 0.0 * at for at in parts]
        )

    @np.errstate(all="ignore")
    def _evaluate(self, row: Node, moving: Sequence[np.ndarray], ticks: np.ndarray) -> Any:
        assert self._problem
        form, table = self._problem.definition.symbolic, self._problem.definition.table
        values: list[Any] = list(table.values[:, 0])
        for name in table.rows.keys() & self._trace.changes.keys():
            at, recorded = self._trace.changes[name]
            values[table.rows[name]] = recorded[np.searchsorted(at, ticks, "right") - 1]
        return python_function([(*form.states, *form.inputs), form.parameters], [row])(
            moving, values
        )[0]
