"""What the controller tells its watchdog, and how it learns that the watchdog has stepped in."""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic

from rclpy.node import Node
from std_msgs.msg import String

from pcmpc_ros.ros.messages import LATCHED

BEAT_PERIOD = 0.05  # wall seconds
# Drivers often subscribe best-effort, so a last stop goes out this often, this far apart.
STOP_REPEATS, STOP_SPACING = 30, 0.01


@dataclass
class Beat:
    """All that a watchdog needs, so that it loads no model and cannot disagree on a setting."""

    topic: str
    kind: str
    fields: list[str]
    frame: str
    clock: str  # of a command's stamp: "wall", "simulated" or "none"
    patience: float  # seconds of silence that mean trouble
    stop_controller: str = ""
    borne_joints: list[str] = field(default_factory=list)  # if that one holds them by efforts
    process: str = ""
    spell: int = 0  # of control. A new one tells the watchdog that its alarm was heard
    time: int = 0
    safe_input: list[float] | None = None  # None while there is nothing to stop


@dataclass
class Answer:
    process: str  # the controller's
    listeners: int
    alarm: int | None  # the spell in which the watchdog stepped in


class Heartbeat:
    def __init__(self, node: Node, beat: Beat, on_alarm: Callable[[], None]) -> None:
        self._node, self._beat, self._sent = node, beat, 0.0
        self._news: tuple = ()
        self._was_late = False  # in this spell. A beat that goes out on waking must not hide that
        beat.process = uuid.uuid4().hex
        self.publisher = node.create_publisher(String, "~/heartbeat", LATCHED)
        self._answers = node.create_subscription(String, "~/watchdog", self._on_answer, LATCHED)
        self._on_alarm, self.is_watched = on_alarm, False
        self.watchdog_listeners = -1  # how many subscribers its stop would reach

    def _on_answer(self, message: String) -> None:
        with suppress(ValueError, TypeError):
            answer = Answer(**json.loads(message.data))
            if answer.process == self._beat.process:
                self.watchdog_listeners = int(answer.listeners)
                if answer.alarm == self._beat.spell:
                    self._on_alarm()

    @property
    def is_armed(self) -> bool:
        return self._beat.safe_input is not None

    def is_heard(self) -> bool:
        return bool(self.publisher.get_subscription_count())

    def look_for_watchdog(self) -> None:
        self.is_watched = self.is_heard() and bool(
            self._node.count_publishers(self._answers.topic_name)
        )

    def is_due(self) -> bool:
        return monotonic() - self._sent >= BEAT_PERIOD

    def is_late(self) -> bool:
        """Whether the watchdog may have stepped in. Its alarm could come after our next command."""
        return self._was_late or self._is_overdue(monotonic())

    def _is_overdue(self, now: float) -> bool:
        if not (self.is_armed and now - self._sent > self._beat.patience):
            return False
        # One that has just answered may not yet have been found in the graph.
        return self.is_watched or (self.watchdog_listeners >= 0 and self.is_heard())

    def begin_spell(self) -> None:
        self._beat.spell += 1
        self._sent, self._was_late = monotonic(), False

    def send(self, time: int, safe_input: list[float] | None) -> None:
        now = monotonic()
        self._was_late |= self._is_overdue(now)
        self._beat.time, self._beat.safe_input, self._sent = time, safe_input, now
        # A watchdog that comes later finds the last one latched.
        last, self._news = self._news, (safe_input, self._beat.spell)
        if self._news != last or self.is_heard():
            self.publisher.publish(String(data=json.dumps(vars(self._beat))))
