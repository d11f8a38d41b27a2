"""A recording's plans, its events and its summary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pcmpc_ros.bags.columns import Columns
from pcmpc_ros.bags.recording import Recording
from pcmpc_ros.loop.tick import LATE, STATUSES, Stop
from pcmpc_ros.messages.adapters import NANOSECONDS

_EVENTS_KEPT = 100  # of each kind
_QUIET_TICKS = 6
_UNCHANGED = 1e-6  # metres or radians. A goal that is held anew may differ by that
_FIRST_FAILURE = 2  # the statuses from this code on are not converged


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    detail: str


def _beginnings(ticks: np.ndarray) -> np.ndarray:
    """A value that moves at tick after tick is one event, not thousands."""
    return ticks[np.diff(ticks, prepend=-_QUIET_TICKS) >= _QUIET_TICKS]


class Trace(Columns):
    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self.event_counts: dict[str, int] = {}
        self.events = sorted(self._find_events(), key=lambda event: event.time)

    def plans(self, name: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """The times and values of a state or an input in a sample of the plans."""
        states, inputs, horizon = (self.description[key] for key in ("states", "inputs", "horizon"))
        split, found = 3 + (horizon + 1) * len(states), []
        for plan in self.recording.plans:
            names, part = (states, plan[3:split]) if name in states else (inputs, plan[split:])
            values = part[names.index(name) :: len(names)]
            start = self.since_start(plan[1], plan[2]) + (self.plan_lead() or 0.0)
            found.append((start + np.arange(len(values)) * self.description["sample_time"], values))
        return found

    def plan_lead(self) -> float | None:
        """Seconds from a tick to its plan's start. None if that is the state as it was measured."""
        settings = self.description["settings"]
        delay = settings.get("actuator_delay")
        if not settings.get("compensate_delay"):
            return None
        return delay if isinstance(delay, float) else 0.0

    def _find_events(self) -> list[Event]:
        status, stop = self.header["status"], self.header["stop"]
        events: list[Event] = []

        def add(kind: str, ticks: np.ndarray, detail: Any) -> None:
            if len(ticks):
                self.event_counts[kind] = self.event_counts.get(kind, 0) + len(ticks)
            events.extend(Event(self.time[i], kind, detail(i)) for i in ticks[:_EVENTS_KEPT])

        def onsets(codes: np.ndarray, among: np.ndarray) -> np.ndarray:
            return np.flatnonzero(among & (codes != np.append(0, codes[:-1])))

        def advice(tick: int) -> str:
            found = STATUSES[int(status[tick])]
            return f"{found}: {found.advice}"

        add("solver failure", onsets(status, status >= _FIRST_FAILURE), advice)
        add("constraints relaxed", onsets(status, status == 1), advice)
        if "state_messages" in self.recording.facts:
            add("gap in the states", onsets(stop, stop > 0), lambda i: Stop(int(stop[i])).label)
        else:
            add("safe stop", onsets(stop, stop > 0), lambda i: Stop(int(stop[i])).label)
            add("control resumed", onsets(stop, stop == 0), lambda _: "")
        steps = np.diff(self.header["sequence"], prepend=self.header["sequence"][0] - 1)
        add(
            "ticks missing", np.flatnonzero(steps > 1), lambda i: f"{steps[i] - 1:.0f} not recorded"
        )
        add("controller restarted", np.flatnonzero(steps < 1), lambda _: "")
        add("wild reading", np.flatnonzero(np.diff(self.rejected, prepend=0) > 0), lambda _: "")
        times = [(time - self.origin) / NANOSECONDS for time, _ in self.recording.warnings]
        ticks = np.maximum.accumulate(self.time).searchsorted(times).clip(max=len(self.time) - 1)
        warned = dict(
            zip(ticks.tolist(), (text for _, text in self.recording.warnings), strict=True)
        )
        add("warning", np.array(list(warned), int), warned.get)
        followed, of_goals = self._followed(), {}
        for name, (at, values) in self.changes.items():
            ticks = at[1:].astype(int)
            if name in followed:
                of_goals[name] = ticks[np.abs(np.diff(values)) > _UNCHANGED]
            elif name not in self.learned:
                add("parameter change", _beginnings(ticks), partial(self._describe_change, name))
        # One message sets each joint's goals, and counts once for as long as any of them moves.
        moves = _beginnings(np.unique(np.concatenate([np.zeros(0, int), *of_goals.values()])))
        for name, ticks in of_goals.items():
            _, firsts = np.unique(moves.searchsorted(ticks, "right"), return_index=True)
            add("reference change", ticks[firsts], partial(self._describe_change, name))
        if len(moves):
            self.event_counts["reference change"] = len(moves)
        return events

    def _followed(self) -> list[str]:
        """The parameters that a trajectory, a path or a pose sets."""
        settings = self.description["settings"]
        names = settings.get("reference_parameters")
        return (
            names if isinstance(names, list) and settings.get("reference_type") != "array" else []
        )

    def _describe_change(self, name: str, tick: int) -> str:
        at, values = self.changes[name]
        index = int(np.searchsorted(at, tick))
        before, after = values[index - 1 : index + 1]
        if name in self._followed() and abs(before) < _UNCHANGED:
            before = 0.0  # a speed that has died away is seldom zero to the last bit
        if index + 1 < len(at) and at[index + 1] - tick < _QUIET_TICKS:
            return f"{name} starts to move from {before:g}"
        return f"{name}: {before:g} to {after:g}"

    def summary(self) -> dict[str, Any]:
        description, header = self.description, self.header
        status, solve_time = header["status"], header["solve_time"]
        solved, states = status >= 0, description["states"]
        known = np.flatnonzero(np.isfinite(self.signals[states[0]]))
        late = (np.diff(self.time) > LATE * self.period) & solved[1:] & solved[:-1]
        late &= np.diff(header["sequence"]) == 1

        def state_at(ticks: np.ndarray) -> dict[str, float] | None:
            return {n: float(self.signals[n][ticks[0]]) for n in states} if len(ticks) else None

        def spread(values: np.ndarray) -> dict[str, float] | None:
            if not len(values):
                return None
            figures = np.percentile(values, [50, 99, 100]).tolist()
            return dict(zip(("median", "p99", "max"), figures, strict=True))

        return {
            "bag": str(self.recording.bag.path),
            "model": description["settings"]["model"],
            "method": description["settings"]["method"] if solved.any() else None,
            "backend": description["backend"] if solved.any() else None,
            "period": self.period,
            "steps": len(self.time),
            "duration": float(np.ptp(self.time)),
            "solved_steps": int(solved.sum()),
            "converged_steps": int((solved & (status < _FIRST_FAILURE)).sum()),
            "statuses": {
                str(s): n for i, s in enumerate(STATUSES) if (n := int((status == i).sum()))
            },
            "corrections": int(header["corrections"].sum()),
            "max_residual": float(header["residual"][solved].max()) if solved.any() else None,
            "solve_time": spread(solve_time[solved]),
            "overruns": int((solve_time[solved] > self.period).sum()),
            "late_ticks": int(late.sum()),
            "first_state": state_at(known),
            "last_state": state_at(known[::-1]),
            "event_counts": self.event_counts,
            "events": [vars(event) for event in self.events],
            **self.recording.facts,
            "warnings": self.recording.bag.warnings,
        }
