"""The model under the commands that a bag holds, from many moments at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcmpc_ros.backends.batch import Batch
from pcmpc_ros.backends.motion import STEP_ROUNDING
from pcmpc_ros.bags.history import History
from pcmpc_ros.graph.node import Node
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem

DELAY = "actuator_delay"
_NUDGE = 1e-3  # of a period, for the derivative by the delay


class Stated:
    """What the controller was told: the model's parameters at each tick, and the delay."""

    def __init__(self, problem: Problem, history: History, changes: Mapping[str, Any]) -> None:
        columns, table = history.columns, problem.definition.table
        settings, self._rows = columns.description["settings"], table.rows
        given = {n: v for n, v in changes.items() if n != DELAY}
        learned = {n: settings.get(f"parameters.{n}") for n in columns.learned if n in table.rows}
        learned = {name: value for name, value in learned.items() if value is not None}
        self._constant = table.changed(learned | given).values[:, 0].copy()
        self._moving = {}
        for name in table.rows.keys() & columns.changes.keys() - {*given, *columns.learned}:
            at, values = columns.changes[name]
            self._constant[table.rows[name]] = values[0]
            if len(at) > 1:
                self._moving[table.rows[name]] = at, values
        delay = changes.get(DELAY, settings.get(DELAY))
        self.delay = float(delay) if isinstance(delay, (int, float)) and 0 < delay < 1e9 else 0.0

    def at_start(self, name: str) -> float:
        return self.delay if name == DELAY else float(self._constant[self._rows[name]])

    def at(self, ticks: np.ndarray) -> np.ndarray:
        """A row for each tick."""
        rows = np.tile(self._constant, (len(ticks), 1))
        for row, (at, values) in self._moving.items():
            rows[:, row] = values[np.searchsorted(at, ticks, "right") - 1]
        return rows


class Flow:
    """`values` are those of the `varied` names, of which the delay can only be the last.

    A Jacobian's columns are the states, then those values.
    """

    def __init__(
        self,
        problem: Problem,
        history: History,
        stated: Stated,
        varied: Sequence[str] = (),
        outputs: Sequence[Node] = (),
        backend: str = "auto",
    ) -> None:
        rows = [problem.definition.table.rows[name] for name in varied if name != DELAY]
        self._batch, self.parameter_count = Batch(problem, backend, rows, outputs), len(rows)
        self._commands, self._stated, self._period = history.commands, stated, history.period
        self._sample_time = problem.sample_time * NANOSECONDS
        self._finds_delay = DELAY in varied
        nx, nu = len(problem.states), len(problem.inputs)
        self._unknown = slice(nx), slice(nx + nu, None)

    def delay(self, values: np.ndarray) -> float:
        return float(values[-1]) if self._finds_delay else self._stated.delay

    def advance(
        self,
        states: np.ndarray,
        spans: tuple[np.ndarray, np.ndarray],
        ticks: np.ndarray,
        values: np.ndarray,
        differentiate: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """Each state at the end of its span of time, and the Jacobians if asked."""
        delay, parameters = round(self.delay(values) * NANOSECONDS), self._parameters(ticks)
        point = states, spans, parameters, values
        following, jacobian = self._integrate(*point, delay, differentiate)
        if differentiate and self._finds_delay:
            nudge = max(round(_NUDGE * self._period), 1)
            later, sooner = (self._integrate(*point, delay + n, False)[0] for n in (nudge, -nudge))
            jacobian = np.dstack([jacobian, (later - sooner) * (NANOSECONDS / 2 / nudge)])
        return following, jacobian

    def measure(
        self, states: np.ndarray, times: np.ndarray, ticks: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, under the command that acted until then, and their Jacobians."""
        sent = times - round(self.delay(values) * NANOSECONDS)
        points = self._points(states, np.searchsorted(self._commands.times, sent), values)
        outputs, jacobian = self._batch.measure(points, self._parameters(ticks))
        jacobian = np.dstack([jacobian[:, :, part] for part in self._unknown])
        return outputs, np.dstack([jacobian, 0 * outputs]) if self._finds_delay else jacobian

    def _parameters(self, ticks: np.ndarray) -> np.ndarray:
        return np.column_stack([self._stated.at(ticks), np.ones(len(ticks))])

    def _points(self, states: np.ndarray, coming: np.ndarray, values: np.ndarray) -> np.ndarray:
        inputs = self._commands.values[np.maximum(coming - 1, 0)]
        return np.hstack(
            [states, inputs, np.tile(values[: self.parameter_count], (len(states), 1))]
        )

    def _integrate(
        self,
        states: np.ndarray,
        spans: tuple[np.ndarray, np.ndarray],
        parameters: np.ndarray,
        values: np.ndarray,
        delay: int,
        differentiate: bool,
    ) -> tuple[np.ndarray, Any]:
        """A step ends where the command changes, and is at most one sample time long."""
        sent, nx, total = self._commands.times, states.shape[1], None
        states, time, end = states.copy(), spans[0] - delay, spans[1] - delay
        going = np.arange(len(states))
        while len(going):
            coming = np.searchsorted(sent, time, "right")
            change = np.where(coming < len(sent), sent.take(coming, mode="clip"), np.inf)
            until = np.minimum(change, end)
            steps = np.maximum(np.ceil((until - time) / self._sample_time - STEP_ROUNDING), 1)
            parameters[going, -1] = (until - time) / steps / self._sample_time
            points = self._points(states[going], coming, values)
            states[going], jacobian = self._batch.step(points, parameters[going], differentiate)
            if differentiate:
                jacobian = np.dstack([jacobian[:, :, part] for part in self._unknown])
                if total is None:
                    total = jacobian
                else:
                    total[going] = jacobian[:, :, :nx] @ total[going]
                    total[going, :, nx:] += jacobian[:, :, nx:]
            time = np.where(steps > 1, time + (until - time) / steps, until)
            going, time, end = (each[time < end] for each in (going, time, end))
        return states, total
