"""Assembles the state from messages, and knows how old it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS, Readings, make_adapter, nanoseconds


class Measurement(NamedTuple):
    state: np.ndarray
    stamp: int  # nanoseconds; of its oldest part
    frame: str = ""
    stamps: Sequence[int] = ()  # of each part

    def arrived_at(self, now: int, count: int) -> Measurement:
        """With this stamp on its first parts."""
        return self._replace(stamp=now, stamps=[now] * count + list(self.stamps[count:]))


class StateTracker:
    """A message with no stamp, or a zero one, counts from its arrival.

    `others` track further topics. Their readings follow its own, and must be fresh too.
    """

    def __init__(
        self, kind: str, fields: Sequence[str], timeout: float, period: float, shares_clock: bool
    ) -> None:
        self._shares_clock = shares_clock
        self._adapter = make_adapter(kind, fields)
        self._timeout = round(timeout * NANOSECONDS)
        # Simulated time may lag a period behind a state's stamp.
        self._furthest_ahead = max(self._timeout, round(period * NANOSECONDS))
        self.frame = ""
        self.is_stamped = False
        self.others: list[StateTracker] = []
        self.forget()

    def forget(self) -> None:
        for other in self.others:
            other.forget()
        size = len(self._adapter.fields)
        self._values = [math.nan] * size
        self._stamps: list[Any] = [None] * size
        self._their_stamps = [0] * size
        self._renewed: set[int] = set()
        self.complaint = ""  # why the last unusable message was of no use

    @property
    def is_new(self) -> bool:
        """Whether every part has been renewed since the last take()."""
        return len(self._renewed) == len(self._values)

    @property
    def stamp(self) -> int | None:
        return None if None in self._stamps else min(self._stamps)

    def receive(self, message: Any, now: int) -> None:
        header = getattr(message, "header", None)
        try:
            values = self._adapter.read(message)
        except PcmpcError as error:
            self.complaint = str(error)
            return
        stamp, frame = (nanoseconds(header.stamp), header.frame_id) if header else (0, "")
        self.receive_readings((values, stamp, frame), now)

    def receive_readings(self, readings: Readings, now: int) -> None:
        values, theirs, frame = readings
        stamp = theirs if self._shares_clock else 0
        if stamp and not -self._furthest_ahead <= now - stamp <= self._timeout:
            side = "behind" if stamp < now else "ahead of"
            self.complaint = (
                f"its stamps are {abs(now - stamp) / NANOSECONDS:.3g} s {side} this node's clock. "
                "Check use_sim_time and that the hosts' clocks agree, or set state_age_from"
            )
            return
        self.is_stamped, self.frame = bool(stamp), frame
        for index, value in values.items():
            last = self._stamps[index]
            if not math.isfinite(value):
                self.complaint = f"{self._adapter.fields[index]} is {value}"
            elif theirs and theirs == self._their_stamps[index]:
                continue  # a driver that has frozen may still repeat itself
            elif not stamp or last is None or stamp > last:
                self._their_stamps[index] = theirs
                self._values[index], self._stamps[index] = value, stamp or now
                self._renewed.add(index)
        if self.is_new:
            self.complaint = ""

    def is_fresh(self, now: int) -> bool:
        stamp = self.stamp
        is_own_fresh = stamp is not None and now - stamp <= self._timeout
        return is_own_fresh and all(other.is_fresh(now) for other in self.others)

    def take(self, now: int) -> Measurement | None:
        """The state, unless a part of it is missing or stale."""
        values, stamps = self._values, self._stamps.copy()
        if None in stamps or now - min(stamps) > self._timeout:
            return None
        for other in self.others:
            if not other.is_fresh(now):
                return None
            values, stamps = values + other._values, stamps + other._stamps
        self._renewed.clear()
        return Measurement(np.array(values), min(stamps), self.frame, stamps)

    def overdue(self, now: int) -> list[str]:
        parts = zip(self._adapter.fields, self._stamps, strict=True)
        return [field for field, stamp in parts if stamp is None or now - stamp > self._timeout]
