"""Sends the safe input when the controller no longer can. It loads neither SymPy nor a model."""

from __future__ import annotations

import gc
import json
import math
from time import monotonic
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import String

from pcmpc_ros.errors import PcmpcError, positive_number
from pcmpc_ros.ros.handover import Handover
from pcmpc_ros.ros.heartbeat import BEAT_PERIOD, STOP_REPEATS, STOP_SPACING, Answer, Beat
from pcmpc_ros.ros.messages import LATCHED, SHALLOW, command_publisher
from pcmpc_ros.ros.runtime import ros_running
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.parameter_file import CONTROLLER, WATCHDOG
from pcmpc_ros.settings.declaration import topic

_TRANSIT = 0.03  # seconds that a beat may be on its way
_HELD_UP = 2 * BEAT_PERIOD  # we mean to wake twice as often
_PATIENCE_AT_EXIT = 0.5  # whoever ends us will not wait for a slow plant's timeout
_LONGEST_EXIT = 3.0
_FIRST_WARNING = 60.0  # a controller may be compiling


class WatchdogNode(Node):
    def __init__(self) -> None:
        super().__init__(WATCHDOG, start_parameter_services=False)
        controller = topic("controller", self.declare_parameter("controller", CONTROLLER).value)
        self._answers = self.create_publisher(String, f"{controller}/watchdog", LATCHED)
        self._last_answer: Answer | None = None
        self._beats = self.create_subscription(
            String, f"{controller}/heartbeat", self._on_beat, LATCHED
        )
        self._beat: Beat | None = None
        self._command: Any = None
        self._handover: Handover | None = None
        self._heard = self._awake = monotonic()
        self._held_up = 0.0  # seconds, since the last beat
        self._next_stop, self._stops_sent = 0.0, 0

    @property
    def is_needed(self) -> bool:
        """Whether the machine may be left with a live command."""
        armed = self._beat is not None and self._beat.safe_input is not None
        return armed and self._stops_sent < STOP_REPEATS

    def _on_beat(self, message: Any) -> None:
        try:
            beat, last = Beat(**json.loads(message.data)), self._beat
            if last and beat.safe_input is None:
                if beat.process != last.process and self.is_needed:
                    return  # an idle successor does not stop what the last one left running
            elif (
                last
                and self._stops_sent
                and (beat.process, beat.spell) == (last.process, last.spell)
            ):
                return self._answer(last)  # it lives, and has not heard the alarm yet
            self._adopt(beat)
        except (ValueError, TypeError, KeyError, PcmpcError) as error:
            self.get_logger().warning(f"refused a heartbeat: {error}", throttle_duration_sec=5.0)

    def _adopt(self, beat: Beat) -> None:
        positive_number("patience", beat.patience)
        if beat.safe_input is not None and np.isfinite(beat.safe_input).sum() != len(beat.fields):
            raise PcmpcError(f"its safe input is {beat.safe_input}")
        if not self._beat or beat.process != self._beat.process:
            if self._command:
                self.destroy_publisher(self._command.publisher)
            self._command = command_publisher(
                self, beat.topic, beat.kind, beat.fields, SHALLOW, beat.frame
            )
            if self._handover:
                self._handover.close()
            self._handover = Handover(self, beat) if beat.stop_controller else None
            self.set_parameters([Parameter("use_sim_time", value=beat.clock == "simulated")])
            self.get_logger().info(f"guarding {beat.topic}")
        self._beat, self._heard, self._stops_sent = beat, monotonic(), 0
        self._held_up = 0.0
        self._answer(beat)

    def _answer(self, beat: Beat) -> None:
        listeners = self._command.publisher.get_subscription_count()
        answer = Answer(beat.process, listeners, beat.spell if self._stops_sent else None)
        if answer != self._last_answer:
            self._last_answer = answer
            self._answers.publish(String(data=json.dumps(vars(answer))))

    def destroy_node(self) -> None:
        if self._handover:
            self._handover.finish()
        super().destroy_node()

    def guard(self, longest_silence: float) -> float:
        """Sends the stop if it is due. Returns the seconds until it should be called again."""
        beat, now = self._beat, monotonic()
        # Time for which we were held up ourselves is no silence: beats may still be waiting.
        self._held_up += max(now - max(self._awake, self._heard) - _HELD_UP, 0.0)
        self._awake = now
        if beat is None and now - self._heard > _FIRST_WARNING:
            self._heard = now
            self.get_logger().warning(
                f"no heartbeat on {self._beats.topic_name}, so nothing is guarded. "
                "Check the namespace, and the parameter 'controller'"
            )
        if beat is None or beat.safe_input is None:
            return BEAT_PERIOD
        if not self._stops_sent:
            silence = min(beat.patience, longest_silence) + _TRANSIT
            self._next_stop = self._heard + self._held_up + silence
        if now >= self._next_stop:
            self._send_stop(beat, now)
        return min(self._next_stop - now, BEAT_PERIOD)

    def _send_stop(self, beat: Beat, now: float) -> None:
        time = 0 if beat.clock == "none" else max(self.get_clock().now().nanoseconds, beat.time)
        if beat.fields:
            self._command.publish(np.array(beat.safe_input, dtype=float), time)
        if self._handover:
            self._handover.hold(beat.safe_input or (), is_news=not self._stops_sent)
        self._stops_sent += 1
        self._next_stop = now + (STOP_SPACING if self.is_needed else BEAT_PERIOD)
        # Not sooner: a write to a process that froze holding a lock of DDS can block for seconds.
        if self._stops_sent == STOP_REPEATS:
            self._answer(beat)
        if self._stops_sent == 1:
            action = f"Sending {beat.safe_input}" if beat.fields else "Its last plan ends at rest"
            self.get_logger().error(
                f"safe stop (watchdog): the controller has been silent for "
                f"{now - self._heard:.2f} s. {action}"
            )


def main(interruption: Interruption) -> int:
    with ros_running():
        interruption.defer()
        node = WatchdogNode()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()
        try:
            while not interruption.requested:
                executor.spin_once(timeout_sec=node.guard(math.inf))
            # The controller is probably ending too. Stay until one of us has stopped the machine.
            give_up = monotonic() + _LONGEST_EXIT
            while node.is_needed and monotonic() < give_up:
                executor.spin_once(timeout_sec=node.guard(_PATIENCE_AT_EXIT))
        finally:
            executor.shutdown()
            node.destroy_node()
    return 0
