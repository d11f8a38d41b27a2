"""Runs a node's callbacks on the quickest executor that is sound for it."""

from __future__ import annotations

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future

try:
    from rclpy.experimental.events_executor import EventsExecutor
except ImportError:  # Humble, and the first releases of Jazzy
    EventsExecutor = None

# With no timeout, the events executor can spin for ever without running a callback.
_LONGEST_WAIT = 0.1


class Spinner:
    def __init__(self, node: Node, may_use_events: bool) -> None:
        # On simulated time the events executor can fire a timer twice, and then skips a period.
        is_simulated = node.get_parameter("use_sim_time").value
        self._uses_events = bool(may_use_events and EventsExecutor and not is_simulated)
        self._executor = EventsExecutor() if self._uses_events else SingleThreadedExecutor()
        self._executor.add_node(node)
        self.wake, self.shutdown = self._executor.wake, self._executor.shutdown

    def spin_briefly(self) -> None:
        if self._uses_events:
            self._executor.spin_until_future_complete(Future(), _LONGEST_WAIT)
        else:
            self._executor.spin_once()
