"""Tells a new message from another subscription's copy of one that has been applied."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable

_LONGEST_LAG = 2.0  # seconds. After that, an older stamp is taken for another host's clock
_REMEMBERED = 256  # messages: many times what a subscription can queue


class Copies:
    def __init__(self) -> None:
        self._applied: deque[tuple[Hashable, set[str]]] = deque(maxlen=_REMEMBERED)
        self._newest = 0, "", 0.0  # when it was sent, how it came, and when

    def is_new(self, way: str, identity: Hashable, sent: int, now: float) -> bool:
        """`way` names the subscription. `sent` is the publisher's time, or 0 if unknown."""
        for known, ways in self._applied:
            if known == identity and way not in ways:
                ways.add(way)
                return False
        self._applied.append((identity, {way}))
        newest, newest_way, arrival = self._newest
        if sent < newest and way != newest_way and now - arrival < _LONGEST_LAG:
            return False  # overtaken
        self._newest = sent, way, now
        return True
