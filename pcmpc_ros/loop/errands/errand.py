"""What the goals of both actions share."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.references.base import Receipt

_WINDOW = 0.1  # seconds over which speeds are taken. A driver's own may be noisy, or missing


class Outcome(NamedTuple):
    code: str  # the name of a constant of the action's result. Empty for success
    text: str


class Errand:
    """It raises PcmpcError for a goal that is to be rejected. Then it has changed nothing."""

    #: The codes for a goal that another has replaced, that was refused, and that was given up.
    REPLACED = REFUSED = ABANDONED = ""

    def __init__(self, pilot: Pilot, goal: Any, now: int, earlier: Errand | None) -> None:
        """`earlier` is the one that it pre-empts."""
        pilot.require_control()
        self._pilot, self._settings, self._received = pilot, pilot.settings, now
        self._receipt = Receipt()
        self._recent = deque[tuple[int, np.ndarray]]()

    def check(self, now: int, tick: Tick | None = None) -> Outcome | None:
        """After each tick, and now and then without. Unless it goes on, the machine is held."""
        receipt = self._receipt
        if receipt.is_replaced:
            return Outcome(self.REPLACED, "a reference on the topic has replaced it")
        outcome = self._failure(now)
        if outcome is None and tick and receipt.is_taken and np.isfinite(tick.measured).all():
            outcome = self._judge(tick)
        if outcome and outcome.code:
            self.cancel()
        return outcome

    def cancel(self) -> None:
        self._pilot.cancel()

    def feedback(self) -> dict[str, Any]:
        """Empty until there is something to say."""
        raise NotImplementedError

    def _judge(self, tick: Tick) -> Outcome | None:
        raise NotImplementedError

    def _failure(self, now: int) -> Outcome | None:
        pilot, receipt = self._pilot, self._receipt
        if not pilot.supervisor.takes_references:
            return Outcome(self.ABANDONED, f"the controller has stopped: {pilot.stop.label}")
        if receipt.lacks_transform:
            return Outcome("TF_ERROR", receipt.failure)
        if receipt.failure:
            return Outcome(self.ABANDONED if receipt.is_taken else self.REFUSED, receipt.failure)
        patience = self._settings.goal_time + self._settings.transform_timeout
        if not receipt.is_taken and now - self._received > patience * NANOSECONDS:
            return Outcome(self.ABANDONED, "no state has come to start it from")
        return None

    def _rates(self, time: int, values: np.ndarray) -> np.ndarray:
        """Unknown at the first call."""
        recent = self._recent
        recent.append((time, values))
        while len(recent) > 2 and time - recent[1][0] >= _WINDOW * NANOSECONDS:
            recent.popleft()
        seconds = (time - recent[0][0]) / NANOSECONDS
        return (values - recent[0][1]) / seconds if seconds > 0 else np.nan * values
