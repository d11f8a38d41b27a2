"""Runs the filter in the loop: by the readings' stamps, and the commands that really acted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.estimator.filter import Filter
from pcmpc_ros.loop.commands import CommandHistory
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm
from pcmpc_ros.problem.loads import load_names
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.settings.controller import ControllerSettings

_MOST_LOAD = 4.0  # on an unbounded input: times the most that the controller itself has asked for


class _Arrival(NamedTuple):
    stamp: int
    reading: np.ndarray  # NaN but for the readings of this stamp
    before: Any = None  # the filter's time and arrays, to go back to for an older reading


class Observer:
    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self._loads = load_names(problem) if settings.offset_free or is_arm(problem) else []
        #: What it passes on. An arm's loads only keep the estimate true: they hold brakes too.
        self.names = (*settings.estimated_parameters, *self._loads * (not is_arm(problem)))
        noises = settings.measurement_noise or None, settings.process_noise or None
        measured, learned = settings.readings(problem), settings.estimated_parameters
        self.filter = Filter(problem, measured, noises, learned, settings.backend, self._loads)
        memory = max(sensor.timeout for sensor in settings.state_sensors(problem))
        self.commands = CommandHistory(settings.actuator_delay, 2 * memory)
        self._sample_time = problem.sample_time * NANOSECONDS
        sought = problem.input_names if self._loads else settings.hold_inputs
        self._nominal = NominalInput(problem, sought)
        self._most_asked, self._at_rest = np.zeros((2, len(problem.inputs)))
        self._has_sent = False
        self.interrupt()

    def interrupt(self) -> None:
        """The states start anew, and what was learned stays."""
        self._arrivals: list[_Arrival] = []
        self._stamps: list[int] = []
        self._time = self._count = 0
        self.is_usable = False

    def sent(self, now: int, command: np.ndarray, is_stop: bool = False) -> None:
        self.filter.core.finish()
        self.commands.sent(now, command)
        self._has_sent = True
        self.filter.hold_learned(is_stop)
        if self._loads:
            asked = command + self.filter.learned[-len(command) :] - self._at_rest
            self._most_asked = np.maximum(self._most_asked, np.abs(asked))

    def estimate(self, measurement: Measurement, table: ParameterTable) -> Measurement:
        """At the newest stamp. Its state is of use only if `is_usable`."""
        found, stamps = self.filter, list(measurement.stamps)
        found.core.motion.p[:-1] = table.values[:, 0]
        if self._loads:
            lower, upper = table.input_bounds()
            is_open = np.isinf(upper - lower)
            found.limit_loads(np.where(is_open, _MOST_LOAD * self._most_asked, upper - lower))
        if not (self._stamps and self._take_new(measurement.state, stamps)):
            self._start(measurement.state, stamps, table)
        if self._stamps and not self.is_usable:
            self.is_usable = found.is_settled() or self._count >= 3 * found.window
        return Measurement(found.state.copy(), self._time, measurement.frame)

    def learned(self) -> dict[str, float]:
        values = self.filter.learned.tolist() if self._stamps and self.names else ()
        return dict(zip(self.names, values, strict=False))

    def record(self, measurement: Measurement | None, now: int) -> np.ndarray:
        """For a tick: the readings, their ages, and the count of wild ones."""
        core = self.filter.core
        if measurement is None:
            return np.append(np.full(2 * len(core.reading), np.nan), core.rejected)
        ages = [(now - stamp) / NANOSECONDS for stamp in measurement.stamps]
        return np.array([*measurement.state.tolist(), *ages, core.rejected[0]])

    def _start(self, values: np.ndarray, stamps: list[int], table: ParameterTable) -> None:
        found = self.filter
        self.interrupt()
        found.core.reading[:], self._time = values, max(stamps)
        if self._has_sent:
            found.input[:] = next(self.commands.spans(self._time - 1, self._time))[0]
        else:
            found.input[:] = self._at_rest = self._nominal.at(found.guess(table), table)
            self.commands.assume(self._at_rest)
        if found.start(table):
            self._stamps = stamps

    def _take_new(self, values: np.ndarray, stamps: list[int]) -> bool:
        """A reading that is older than one already taken is put in its place, and those redone."""
        core, done, known, self._stamps = self.filter.core, self._arrivals, self._stamps, stamps
        if stamps.count(stamps[0]) == len(stamps) and stamps[0] > self._time:
            done.clear()
            self._count += 1
            return self._take(stamps[0], values)
        new = {stamp for stamp, last in zip(stamps, known, strict=True) if stamp > last}
        due = [_Arrival(at, np.where(np.equal(stamps, at), values, np.nan)) for at in new]
        while new and done and done[-1].stamp > min(new):
            due.append(done.pop())
            self._time, saved = due[-1].before
            core.restore(saved)
        for arrival in sorted(due, key=lambda each: each.stamp):
            done.append(arrival._replace(before=(self._time, core.saved())))
            if not self._take(arrival.stamp, arrival.reading, is_new=arrival.before is None):
                return False
        while done and done[0].stamp <= min(stamps):  # nothing can still come from before that
            del done[0]
        self._count += bool(new)
        return True

    def _take(self, stamp: int, reading: np.ndarray, is_new: bool = True) -> bool:
        found = self.filter
        for command, duration in self.commands.spans(self._time, stamp):
            found.input[...] = command
            found.predict(duration / self._sample_time)
        self._time, found.core.reading[...] = max(self._time, stamp), reading
        return found.correct(is_new)
