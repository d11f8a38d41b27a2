"""A recording's ticks as columns over time."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from pcmpc_ros.bags.recording import Recording
from pcmpc_ros.loop.tick import HEADER
from pcmpc_ros.messages.adapters import NANOSECONDS

AT_ONCE = 20_000  # ticks that are worked on together, so that a long bag takes little memory


class Columns:
    def __init__(self, recording: Recording) -> None:
        self.recording, self.name = recording, recording.bag.path.resolve().name
        self.description = description = recording.description
        self.period = description["settings"]["period"]
        layout, first = recording.layout, len(HEADER)
        places = range(layout.size)
        parts = (slice(first), layout.measured, layout.input, layout.readings)
        columns, self.changes = self._read([place for part in parts for place in places[part]])
        self.header = dict(zip(HEADER, columns, strict=False))
        names = description["states"] + description["inputs"]
        self.signals = dict(zip(names, columns[first:], strict=False))
        record = columns[first + len(names) :]
        #: With a filter, the states in `signals` are estimates, and these are what it read.
        self.readings = list(zip(description.get("readings", ()), record, strict=False))
        self.ages = record[len(self.readings) : -1]
        self.learned: list[str] = description.get("learned", [])
        self.rejected = record[-1] if record else np.zeros(1)
        seconds, nanos = self.header.pop("seconds"), self.header.pop("nanoseconds")
        self.origin = int(seconds[0]) * NANOSECONDS + int(nanos[0])
        self.time = self.since_start(seconds, nanos)

    def _read(self, kept: list[int]) -> tuple[list[np.ndarray], dict[str, list[np.ndarray]]]:
        """Keeps these columns whole, and of the parameters only their changes."""
        layout, ticks = self.recording.layout, self.recording.ticks()
        columns: list[list[np.ndarray]] = [[] for _ in kept]
        changes: dict[str, list[np.ndarray]] = {name: [] for name in self.description["parameters"]}
        count, before = 0, np.full(len(changes), np.nan)
        while rows := [tick[: layout.size].tobytes() for tick in islice(ticks, AT_ONCE)]:
            batch = np.frombuffer(b"".join(rows)).reshape(len(rows), -1)
            for column, index in zip(columns, kept, strict=True):
                column.append(batch[:, index].copy())
            for name, values, last in zip(
                changes, batch[:, layout.parameters].T, before, strict=True
            ):
                at = np.flatnonzero(values != np.append(last, values[:-1]))
                changes[name].append(np.array([count + at, values[at]]))
            count, before = count + len(rows), batch[-1, layout.parameters]
        whole = [np.concatenate(columns.pop(0)) for _ in kept]  # one at a time, to bound memory
        return whole, {name: list(np.hstack(parts)) for name, parts in changes.items()}

    def since_start(self, seconds: Any, nanos: Any) -> Any:
        first_seconds, first_nanos = divmod(self.origin, NANOSECONDS)
        return (seconds - first_seconds) + (nanos - first_nanos) / NANOSECONDS

    def parameter(self, source: str | float) -> np.ndarray:
        """A parameter's value at each tick, or a constant's."""
        if not isinstance(source, str):
            return np.full(len(self.time), source)
        at, values = self.changes[source]
        return np.repeat(values, np.diff(np.append(at, len(self.time))).astype(int))
