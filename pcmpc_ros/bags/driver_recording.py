"""Ticks made from a bag that holds only a driver's topics, through the node's own adapters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pcmpc_ros.bags.cdr import decode, typestore
from pcmpc_ros.bags.log import Log
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import Recording
from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.observer import Observer
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import MESSAGE_TYPES, NANOSECONDS, make_adapter, nanoseconds
from pcmpc_ros.problem.joints import is_servo
from pcmpc_ros.problem.loads import as_solved
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references import make_reference
from pcmpc_ros.scenario.scenario import Scenario

ROLES = ("state", "command", "reference")
_TWISTS = {MESSAGE_TYPES["twist"], MESSAGE_TYPES["twist_stamped"]}


class DriverRecording(Recording):
    """Samples at the controller's period, on the clock of the state's stamps if it has any."""

    def __init__(self, bag: Bag, scenario: Scenario, topics: Mapping[str, str]) -> None:
        problem, settings = scenario.problem, scenario.controller
        problem = as_solved(problem, settings.offset_free)
        super().__init__(bag, describe(problem, settings, settings.backend))
        typestore()  # says now if its library is missing, which is no fault of a message
        others = {f"sensors.{each.name}": each for each in settings.state_sensors(problem)[1:]}
        names = {role: getattr(settings, f"{role}_topic") for role in ROLES}
        names |= {role: sensor.topic for role, sensor in others.items()}
        self._types = {role: getattr(settings, f"{role}_type") for role in ROLES}
        self._types |= {role: sensor.type for role, sensor in others.items()}
        for role in topics:
            if role not in names:
                raise unknown("topic role", role, names)
        self._settings, self._required = settings, {"state", *others, *topics}
        self._topics = {role: "/" + topics.get(role, n).lstrip("/") for role, n in names.items()}
        self._tracker = settings.state_tracker(problem)
        self._others = dict(zip(others, self._tracker.others, strict=True))
        self._observer = Observer(problem, settings) if settings.estimates(problem) else None
        self._state_count = len(problem.states)
        self._reference = make_reference(problem, settings)
        # A servo's inputs are accelerations, which are on no topic.
        self._commands = (
            None
            if is_servo(problem)
            else make_adapter(settings.command_type, settings.command_fields)
        )
        readings = settings.readings(problem)
        self._read = [readings.index(n) if n in readings else -1 for n in problem.state_names]
        self._table = problem.definition.table.changed(settings.parameters)
        self._input = np.full(len(problem.inputs), np.nan)
        self._sequence, self._has_started = 0, False
        self.readings, self.commands, self._has_stopped = Log(), Log(), False
        self.clock_drift = 0  # of the stamps from the bag's clock, at most

    def ticks(self) -> Iterator[np.ndarray]:
        tracker, period = self._tracker, self._settings.period_ns
        roles = {topic: role for role, topic in self._topics.items()}
        counts = dict.fromkeys(self._topics, 0)
        last = due = None
        duration, offset = 0, self._first_offset()  # from the bag's clock to the state's
        first_offset = offset
        for topic, time, data in self.bag.messages(lambda topic, _: topic in roles):
            role = roles[topic]
            if (message := self._decoded(role, data)) is None:
                continue
            counts[role] += 1
            if role != "state":
                self._take(role, message, time + offset)
                continue
            now = self._stamp(message) or time + offset
            offset = now - time
            self.clock_drift = max(self.clock_drift, abs(offset - first_offset))
            if due is not None and now < due - period - self._settings.state_timeout * NANOSECONDS:
                yield self._tick(due, Stop.CLOCK_JUMP)
                tracker.forget()
                due, last = None, now if last is not None else None
            while due is not None and due < now:
                fresh = tracker.is_fresh(due)
                yield self._tick(due, Stop.NONE if fresh else Stop.STALE_STATE)
                due = due + period if fresh else None  # one tick stands for a whole gap
            tracker.receive(message, now)
            if self._log_readings(now):
                if last is not None:
                    duration += max(now - last, 0)
                last, due = now if last is None else max(now, last), now if due is None else due
        self._require_messages(counts)
        if last is None:
            cause = tracker.complaint or f"they lack {', '.join(tracker.overdue(0))}"
            raise PcmpcError(f"no message on {self._topics['state']} gives a state: {cause}")
        if due is not None:
            yield self._tick(due, Stop.NONE if tracker.is_fresh(due) else Stop.STALE_STATE)
        self.facts = {
            "state_messages": counts["state"],
            "command_messages": counts["command"],
            "reference_messages": counts["reference"],
            "duration": duration / NANOSECONDS,
        }

    def _stamp(self, message: Any) -> int:
        is_usable = self._settings.state_age_from == "stamp" and hasattr(message, "header")
        return nanoseconds(message.header.stamp) if is_usable else 0

    def _first_offset(self) -> int:
        """A driver's stamps are zero until it has a clock. Those take the first real offset."""
        for _, time, data in self.bag.messages(lambda topic, _: topic == self._topics["state"]):
            if stamp := self._stamp(self._decoded("state", data)):
                return stamp - time
        return 0

    def _require_messages(self, counts: Mapping[str, int]) -> None:
        for role in self._topics:
            if role in self._required and not counts[role]:
                advice = f"Name another with --topic {role}=NAME. "
                raise self.bag.missing(f"messages on {self._topics[role]}", advice)

    def _decoded(self, role: str, data: bytes) -> Any:
        topic = self._topics[role]
        kind, expected = self.bag.topics[topic], MESSAGE_TYPES[self._types[role]]
        if kind != expected and not {kind, expected} <= _TWISTS:
            raise PcmpcError(
                f"{topic} carries {kind}, but the scenario's {role}_type is {expected}"
            )
        try:
            return decode(data, kind)
        except PcmpcError as error:
            self.bag.warn(f"{topic}: {error}; skipped")
            return None

    def _take(self, role: str, message: Any, now: int) -> None:
        try:
            if role in self._others:
                self._others[role].receive(message, self._stamp(message) or now)
                self._log_readings(now)
            elif role == "command" and self._commands:
                for index, value in self._commands.read(message).items():
                    self._input[index] = value
                if self._observer and np.isfinite(self._input).all():
                    self._observer.sent(now, self._input.copy())
                stamp = self._stamp(message)
                is_sound = stamp and abs(stamp - now) < self._settings.state_timeout * NANOSECONDS
                self._log_command(stamp if is_sound else now)
            elif role == "reference" and self._reference.names:
                self._reference.receive(message, now, self._change)
        except PcmpcError as error:
            self.bag.warn(f"{self._topics[role]}: {error}; skipped")

    def _change(self, values: Mapping[str, Any]) -> ParameterTable:
        if values:
            self._table = self._table.changed(values)
        return self._table

    def _log_command(self, now: int) -> None:
        if np.isfinite(self._input).all():
            self.commands.add(self._sequence, [now], self._input)

    def _log_readings(self, now: int) -> bool:
        """Returns whether they are whole and fresh."""
        if not (taken := self._tracker.take(now)):
            return False
        self.readings.add(self._sequence, taken.stamps, taken.state)
        if self._has_stopped:  # the last command still holds
            self._has_stopped = False
            self._log_command(now)
        return True

    def _tick(self, now: int, stop: Stop) -> np.ndarray:
        self._has_stopped = bool(stop)
        state, age, observer = np.full(self._state_count, np.nan), np.nan, self._observer
        taken = measurement = None if stop else self._tracker.take(now)
        if observer and taken:
            measurement = observer.estimate(taken, self._table)
            self._table = self._table.changed(observer.learned())
        elif observer:
            observer.interrupt()
        elif taken and self._commands is None:  # it may have only positions
            measurement = taken._replace(state=np.append(taken.state, 0.0)[self._read])
        if measurement:
            state, age = measurement.state, (now - measurement.stamp) / NANOSECONDS
            reference, is_starting = self._reference, not self._has_started
            reference.advance(now, state, state, measurement.frame, is_starting, self._change)
            self._has_started = True
            for notice in reference.notices:
                if notice.is_warning:
                    self.bag.warn(notice.text)
            reference.notices.clear()
        values = self._table.values
        tick = Tick(self._sequence, now, stop, self._input, values, state, state, state_age=age)
        tick.readings = observer.record(taken, now) if observer else None
        self._sequence += 1
        return tick.encode()
