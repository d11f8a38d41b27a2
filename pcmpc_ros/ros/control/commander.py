"""Sends the commands, and sees to it that the last one is the safe input."""

from __future__ import annotations

from collections.abc import Callable
from time import sleep, time_ns
from typing import Any

from rclpy.clock import Clock
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.problem.joints import joints_of
from pcmpc_ros.robots.holding import is_held_by_efforts
from pcmpc_ros.ros.control.scheduling import Courtesy
from pcmpc_ros.ros.handover import Handover
from pcmpc_ros.ros.heartbeat import BEAT_PERIOD, STOP_REPEATS, STOP_SPACING, Beat, Heartbeat
from pcmpc_ros.ros.messages import DEEP, SHALLOW, command_publisher
from pcmpc_ros.settings.quantities import STREAM

_LONGEST_ACKNOWLEDGEMENT = 0.5  # seconds, since whoever ends us will not wait long


class Commander:
    def __init__(
        self, node: Node, pilot: Pilot, simulated: bool, on_alarm: Callable[[], None]
    ) -> None:
        settings = pilot.settings
        self._node, self._pilot, self._simulated = node, pilot, simulated
        self._clock: Clock = node.get_clock()
        kind, fields = settings.command_type, list(settings.command_fields)
        frame = settings.command_frame if kind in ("twist_stamped", "ackermann") else ""
        depth = DEEP if simulated else SHALLOW
        self._command = command_publisher(node, settings.command_topic, kind, fields, depth, frame)
        self.publisher = self._command.publisher
        # A driver on another clock would take our stamps for long past, or for far ahead.
        self._is_stamped = settings.state_age_from == "stamp"
        clock = "none" if not self._is_stamped else "simulated" if simulated else "wall"
        patience = settings.watchdog_timeout + BEAT_PERIOD
        holder = settings.stop_controller
        guarded = [] if kind == STREAM else fields  # each plan is its own stop
        beat = Beat(self.publisher.topic_name, kind, guarded, frame, clock, patience, holder)
        if is_held_by_efforts(pilot.problem) and not pilot.machine.is_servo:
            beat.borne_joints = joints_of(pilot.problem)
        self._handover = Handover(node, beat) if holder else None
        self.heartbeat = Heartbeat(node, beat, on_alarm)
        self._courtesy = Courtesy()
        self._last: Any = None
        self._is_timed = kind == STREAM and not simulated
        self._holds_inputs = bool(settings.hold_inputs) or pilot.machine.keeps_pace
        self._follows_state = settings.safe_input is None

    def send(self, tick: Tick) -> None:
        heartbeat, machine = self.heartbeat, self._pilot.machine
        # First where it must be, so that the watchdog never holds an older command than the plant.
        is_urgent = not heartbeat.is_armed or (self._holds_inputs and heartbeat.is_heard())
        if is_urgent:
            heartbeat.send(tick.time, machine.safe_command(tick))
        self._last = machine.outgoing(tick, time_ns() - tick.time if self._is_timed else 0)
        self._command.publish(self._last, tick.time * self._is_stamped)
        self._courtesy.give_way()
        self._pilot.sent(tick)
        if self._handover and not tick.stop:
            self._handover.take_back()
        elif self._handover and self._pilot.has_done_braking(tick):
            self._handover.hold(machine.safe_command())
        if self._follows_state and not is_urgent and heartbeat.is_heard():
            self.beat(tick.time)

    def beat(self, now: int) -> None:
        armed = self.heartbeat.is_armed
        self.heartbeat.send(now, self._pilot.machine.safe_command() if armed else None)

    def finish(self, stop: Tick) -> None:
        """Repeats the stop that has just been sent, and lets the watchdog stand down."""
        for _ in range(0 if self._is_lockstep() else STOP_REPEATS):
            sleep(STOP_SPACING)
            now = self._clock.now().nanoseconds
            self._command.publish(self._last, now * self._is_stamped)
            self.beat(now)
        if self._handover:
            self._handover.finish()
        self.heartbeat.send(stop.time, None)
        for publisher in (self.publisher, self.heartbeat.publisher):
            publisher.wait_for_all_acked(Duration(seconds=_LONGEST_ACKNOWLEDGEMENT))

    def _is_lockstep(self) -> bool:
        """A simulator may take a step for each command. A reliable one needs no repeats."""
        listeners = self._node.get_subscriptions_info_by_topic(self.publisher.topic_name)
        reliable = (
            each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in listeners
        )
        return self._simulated and all(reliable)
