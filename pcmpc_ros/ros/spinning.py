"""Runs a node's callbacks on the quickest executor that is sound for it."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.task import Future
from rosgraph_msgs.msg import Clock

from pcmpc_ros.ros.messages import SHALLOW

try:
    from rclpy.experimental.events_executor import EventsExecutor
except ImportError:  # Humble, and the first releases of Jazzy
    EventsExecutor = None

# With no timeout, the events executor can spin for ever without running a callback.
_LONGEST_WAIT = 0.1
_NO_REST, _MOST_WITHOUT_REST = 3e-4, 10  # seconds between two ticks, and how many such in a row


class Spinner:
    def __init__(self, node: Node, may_use_events: bool) -> None:
        # On simulated time the events executor can fire a timer twice, and then skips a period.
        is_simulated = node.get_parameter("use_sim_time").value
        self._uses_events = bool(may_use_events and EventsExecutor and not is_simulated)
        self._executor = EventsExecutor() if self._uses_events else SingleThreadedExecutor()
        self._executor.add_node(node)
        self.shutdown = self._executor.shutdown
        self._woken = Future()
        self.wake: Callable[[], Any] = self._end_the_spin
        if not self._uses_events:  # its own wake() leaves it waiting for a callback to run
            self.wake = node.create_guard_condition(lambda: None).trigger

    def _end_the_spin(self) -> None:
        """For as long as it has work, the events executor heeds neither wake() nor its timeout."""
        self._executor.create_task(lambda: self._woken.set_result(None))

    def spin_briefly(self) -> None:
        if self._uses_events:
            self._woken = Future()
            self._executor.spin_until_future_complete(self._woken, _LONGEST_WAIT)
        else:
            self._executor.spin_once()


def clock_subscriptions(node: Node) -> list[Subscription]:
    return [each for each in node.subscriptions if each.msg_type is Clock]


def deliver_waiting(subscriptions: list[Subscription]) -> None:
    """Runs the callbacks for the messages that have arrived, where no executor can."""
    for subscription in subscriptions:
        for _ in range(SHALLOW):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                break
            subscription.callback(taken[0])


class Pace:
    """Keeps states that come faster than they are solved from holding up all else.

    The events executor serves strictly in order, so a deactivation would wait behind them all.
    """

    def __init__(self, node: Node, tick: Callable[[int], None], later: Callable[[], None]) -> None:
        self._node, self._tick, self._later = node, tick, later
        self._ended, self._streak = 0.0, 0

    def run(self, now: int) -> None:
        if self._streak > _MOST_WITHOUT_REST:
            return
        self._streak = self._streak + 1 if monotonic() - self._ended < _NO_REST else 0
        if self._streak > _MOST_WITHOUT_REST:
            self._node.executor.create_task(self._catch_up)  # after all that is waiting
        else:
            self._tick(now)
            self._ended = monotonic()

    def _catch_up(self) -> None:
        self._streak = 0
        self._later()
        self._ended = monotonic()
