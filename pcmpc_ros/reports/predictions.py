"""How well the model foresaw each state: one step ahead, and one horizon."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.bags.history import History, Series
from pcmpc_ros.fitting.flow import Flow, Stated
from pcmpc_ros.fitting.samples import wrapped
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.trace import Trace

_MOST_STARTS = 4000
_BATCHES, _SURE = 10, 5.0  # a bias is this many standard errors of these batches' means
_NOTICEABLE = 0.15  # of the error's root mean square
_WORTH_A_WORD = 1e-3  # of the state's range, over a horizon


class Misses(NamedTuple):
    seconds: np.ndarray
    errors: np.ndarray  # state minus prediction, a row for each


class Predictions:
    """With the model, under the commands that were sent. Without it, by the recorded plans."""

    def __init__(self, trace: Trace, problem: Problem | None) -> None:
        self._trace, self._history = trace, History(trace)
        description, states = trace.description, self._history.states()
        self.source, self._states = "model" if problem else "plans", states
        self._wraps = np.isin(description["states"], description["angles"])
        self._step = description["sample_time"] * NANOSECONDS
        self._horizon = description["horizon"] * self._step
        self.step = self.horizon = Misses(np.zeros(0), np.zeros((0, len(self._wraps))))
        is_servo = description.get("interface", "effort") != "effort"  # its lag is no model's error
        if len(states.times) < 2 or is_servo:
            return
        if problem and len(self._history.commands.times):
            flow = Flow(problem, self._history, Stated(problem, self._history, {}))
            self._step = self._history.period
            self.step, self.horizon = (
                self._simulated(flow, s) for s in (self._step, self._horizon)
            )
        elif trace.recording.outlooks:
            self.step, self.horizon = self._planned(states)

    def _simulated(self, flow: Flow, span: float) -> Misses:
        history, (times, ticks, states), none = self._history, self._states, np.zeros(0)
        starts = np.arange(0, len(times), -(-len(times) // _MOST_STARTS))
        ends = np.searchsorted(times, times[starts] + span - history.period / 2)
        ends = np.minimum(np.maximum(ends, starts + 1), len(times) - 1)
        is_usable = (np.abs(times[ends] - times[starts] - span) <= history.period) & (ends > starts)
        is_usable &= history.is_driven(times[starts], ticks[starts], flow.delay(none))
        starts, ends = starts[is_usable], ends[is_usable]
        predicted, _ = flow.advance(
            states[starts], (times[starts], times[ends]), ticks[starts], none
        )
        return self._misses(times[ends], ticks[ends], states[ends] - predicted)

    def _planned(self, series: Series) -> list[Misses]:
        trace, history, (times, ticks, states) = self._trace, self._history, series
        outlooks, order = np.array(trace.recording.outlooks), np.argsort(trace.time)
        made = trace.since_start(outlooks[:, 1], outlooks[:, 2])
        at = order.take(np.searchsorted(trace.time, made, sorter=order), mode="clip")
        is_sound = (trace.time[at] == made) & np.isin(trace.header["status"][at], (0, 1))
        lead = trace.plan_lead()
        begins = history.now[at] + NANOSECONDS * (
            -trace.header["state_age"][at] if lead is None else lead
        )
        found = []
        for span, planned in zip(
            (self._step, self._horizon), np.hsplit(outlooks[:, 3:], 2), strict=True
        ):
            due = np.round(begins + span)
            after = np.clip(np.searchsorted(times, due), 1, len(times) - 1)
            gap = times[after] - times[after - 1]
            share = ((due - times[after - 1]) / gap)[:, None]
            actual = states[after - 1] + share * wrapped(
                states[after] - states[after - 1], self._wraps
            )
            kept = is_sound & (np.abs(share[:, 0] - 0.5) <= 0.5) & (gap <= 3 * history.period)
            found.append(self._misses(due[kept], ticks[after[kept]], (actual - planned)[kept]))
        return found

    def _misses(self, times: np.ndarray, ticks: np.ndarray, errors: np.ndarray) -> Misses:
        kept = (np.abs(errors) < 1e100).all(axis=1)
        return Misses(self._history.seconds(times, ticks)[kept], wrapped(errors[kept], self._wraps))

    def summary(self) -> dict[str, Any] | None:
        if not len(self.step.seconds):
            return None
        columns = zip(self.step.errors.T, self.horizon.errors.T, self._states.values.T, strict=True)
        states = [
            {"step": _rms(step), "horizon": _rms(horizon), "bias": self._bias(step, values)}
            for step, horizon, values in columns
        ]
        return {
            "source": self.source,
            "step_seconds": self._step / NANOSECONDS,
            "horizon_seconds": self._horizon / NANOSECONDS,
            "states": dict(zip(self._trace.description["states"], states, strict=True)),
        }

    def _bias(self, errors: np.ndarray, values: np.ndarray) -> float | None:
        """The mean error of a step, if it lasts through the run and is no rounding."""
        if len(errors) < 2 * _BATCHES:
            return None
        means, mean = [part.mean() for part in np.array_split(errors, _BATCHES)], errors.mean()
        least = max(
            _SURE * np.std(means, ddof=1) / np.sqrt(_BATCHES),
            _NOTICEABLE * (_rms(errors) or 0),
            _WORTH_A_WORD * np.ptp(values) * self._step / self._horizon,
            1e-9 * np.abs(values).max(),
            1e-12,
        )
        return float(mean) if abs(mean) > least else None


def _rms(errors: np.ndarray) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None
