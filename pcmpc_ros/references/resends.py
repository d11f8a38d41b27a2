"""Tells a planner that keeps sending its path from someone who asks for it again."""

from __future__ import annotations

from pcmpc_ros.messages.adapters import NANOSECONDS

_PAUSE, _GAPS = 2.5, 3  # a new request comes after so many seconds, and so many of the longest gaps


class Resends:
    def __init__(self) -> None:
        self._heard, self._silence, self._longest_gap = 0, 0.0, 0.0

    def hear(self, now: int) -> None:
        if self._heard:
            self._silence = max(self._silence, (now - self._heard) / NANOSECONDS)
        self._heard = now

    def end_tick(self) -> None:
        self._silence = 0.0

    def is_recent(self) -> bool:
        """Whether what came for this tick followed the last path closely."""
        return self._silence <= max(_PAUSE, _GAPS * self._longest_gap)

    def count_copy(self) -> None:
        self._longest_gap = max(self._longest_gap, self._silence)

    def count_new(self) -> None:
        self._longest_gap = 0.0
