"""A simulated plant as a node, for any model: in lockstep on /clock, or on the wall clock."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from time import monotonic
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import make_adapter
from pcmpc_ros.problem.joints import is_servo
from pcmpc_ros.problem.loads import as_simulated
from pcmpc_ros.ros.description_listener import await_description
from pcmpc_ros.ros.messages import DEEP, SHALLOW, VectorPublisher, message_class, set_stamp
from pcmpc_ros.ros.node_settings import declare, given_values
from pcmpc_ros.ros.runtime import START_PATIENCE, ros_running
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.model_loader import load_model
from pcmpc_ros.scenario.parameter_file import SIMULATOR, ParameterFile
from pcmpc_ros.scenario.scenario import with_shipped_start
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.quantities import STREAM
from pcmpc_ros.settings.simulator import SimulatorSettings
from pcmpc_ros.simulation.plant import Plant
from pcmpc_ros.simulation.servo import command_at, plan_in

_POLL = 0.05  # wall seconds
_STATE_REPEAT = 2.0  # for a controller that has restarted
_SETTLING_STEP = 0.25  # with no first command by then, a filter is taken to need another reading
_WARNING_REPEAT = 10.0
# Fast DDS queues about so many steps' messages for a recorder that stalls, as it may for so many
# seconds. What overflows comes again only with its next heartbeat, which a run must outlast.
_QUEUED_STEPS, _STALL, _RESENT_AFTER = 100, 4.0, 3.3


class SimulatorNode(Node):
    def __init__(self, files: list[ParameterFile], interruption: Interruption) -> None:
        super().__init__(SIMULATOR)
        values = with_shipped_start(given_values(self, files, SimulatorSettings))
        given = parse(SimulatorSettings, values)
        problem = load_model(given, partial(await_description, self))
        self._settings = settings = given.for_problem(problem)
        declare(self, settings, {})
        # The same form as in `pcmpc simulate`, so that the two round alike.
        self._plant = Plant(as_simulated(problem, offset_free=False), settings)
        self._interruption = interruption
        is_streamed = settings.command_type == STREAM
        self._reader = (
            None if is_streamed else make_adapter(settings.command_type, settings.command_fields)
        )
        self._command: Any = None
        # In lockstep: the simulated time, its readings, and when they last went out.
        self._time, self._measured, self._state_sent = 0, np.zeros(0), -math.inf
        self._sensors = [
            VectorPublisher(self, sensor.topic, sensor.type, sensor.fields, depth=DEEP)
            for sensor in settings.state_sensors(problem)
        ]
        # A filter may need several readings before the first command.
        is_read_whole = set(problem.state_names) <= set(settings.readings(problem))
        self._may_settle = not (is_read_whole or is_servo(problem))
        kind = message_class(settings.command_type)
        self.create_subscription(
            kind, settings.command_topic, self._on_command, SHALLOW, raw=is_streamed
        )
        self.spinner = SingleThreadedExecutor()
        self.spinner.add_node(self)

    def _on_command(self, message: Any) -> None:
        try:
            if self._reader is None:
                joints = [field.rpartition("/")[0] for field in self._settings.command_fields]
                self._command = plan_in(message, joints)
                return
            values = self._reader.read(message)
            command = np.array([values.get(i, math.nan) for i in range(len(self._reader.fields))])
            if not np.isfinite(command).all():
                raise PcmpcError(f"it is incomplete or not finite: {command.tolist()}")
            self._command = command
        except PcmpcError as error:
            self.get_logger().warning(f"refused a command: {error}", throttle_duration_sec=5.0)

    def _publish(self, readings: np.ndarray, stamp: int, time: int) -> None:
        """The main sensor goes last, since it starts the tick."""
        for index, part in reversed(self._plant.sensors_due(time)):
            self._sensors[index].publish(readings[part], stamp)

    def _spin(self, deadline: float, done: Callable[[], bool] = lambda: False) -> bool:
        """Handles messages until done() holds or the deadline passes. Returns done()."""
        while (
            not done() and not self._interruption.requested and (left := deadline - monotonic()) > 0
        ):
            self.spinner.spin_once(timeout_sec=min(left, _POLL))
        return done()

    def _wait(self, done: Callable[[], bool], what: str, meanwhile: Callable[[], None]) -> bool:
        """Waits without limit, and returns False if interrupted."""
        warn_at = monotonic() + _WARNING_REPEAT
        while not self._spin(monotonic() + min(_POLL, self._settings.period), done):
            if self._interruption.requested:
                return False
            if monotonic() > warn_at:
                warn_at += _WARNING_REPEAT
                self.get_logger().warning(f"waiting for {what}")
            meanwhile()
        return not self._interruption.requested

    def _await_command(self, meanwhile: Callable[[], None]) -> bool:
        what = f"a command on {self.resolve_topic_name(self._settings.command_topic)}"
        if self._settings.lockstep:
            what += ". In lockstep, the controller needs use_sim_time"
        return self._wait(lambda: self._command is not None, what, meanwhile)

    def run(self) -> None:
        settings, state = self._settings, self._sensors[0].publisher
        clock = self.create_publisher(Clock, "/clock", DEEP) if settings.lockstep else None
        give_up = monotonic() + START_PATIENCE

        def is_heard() -> bool:
            recording = settings.wait_for_recorder and monotonic() < give_up
            return all(s.publisher.get_subscription_count() > recording for s in self._sensors)

        if self._wait(is_heard, f"a subscriber to {state.topic_name}", lambda: None):
            steps = range(settings.steps) if settings.steps else itertools.count()
            began = monotonic()
            if self._run_in_lockstep(steps, clock) if clock else self._run_freely(steps):
                self.get_logger().info(f"finished {settings.steps} steps")
                is_flood = settings.steps * min(_STALL / (monotonic() - began), 1) >= _QUEUED_STEPS
                if settings.wait_for_recorder and is_flood:
                    self._spin(monotonic() + _RESENT_AFTER)
                state.wait_for_all_acked(Duration(seconds=1))

    def _run_in_lockstep(self, steps: Iterable[int], clock: Any) -> bool:
        settings, due = self._settings, 0.0
        for _ in steps:
            self._spin(due)
            due = monotonic() + (settings.period / settings.speed if settings.speed else 0.0)
            self._command = None
            self._begin_period()
            self._announce_period(clock)
            if not self._await_command(partial(self._announce_period, clock)):
                return False
            assert self._command is not None
            self._may_settle = False
            self._plant.advance(command_at(self._command, self._time + settings.period_ns))
        return True

    def _begin_period(self) -> None:
        self._time += self._settings.period_ns  # so never zero, which to ROS means no stamp
        self._measured, self._state_sent = self._plant.measure(), -math.inf

    def _announce_period(self, clock: Any) -> None:
        """It is repeated, because /clock is read best-effort and a controller may restart."""
        if self._may_settle and _SETTLING_STEP < monotonic() - self._state_sent < math.inf:
            self._begin_period()
        now = Clock()
        set_stamp(now.clock, self._time)
        clock.publish(now)
        if monotonic() - self._state_sent > _STATE_REPEAT:
            self._state_sent = monotonic()
            self._publish(self._measured, self._time, self._time)

    def _run_freely(self, steps: Iterable[int]) -> bool:
        """Each period the plant takes the latest command. It stands still until the first."""
        measured, period = self._plant.measure(), self._settings.period

        def publish(step: int = 0) -> None:
            time = (step + 1) * self._settings.period_ns
            self._publish(measured, self.get_clock().now().nanoseconds, time)

        if not self._await_command(publish):
            return False
        # Half a period out of phase with the controller's timer, so that jitter skips no state.
        start = monotonic() + period / 2
        for step in steps:
            self.spinner.spin_once(timeout_sec=0)  # even when behind
            self._spin(start + step * period)
            if self._interruption.requested:
                return False
            assert self._command is not None
            self._plant.advance(command_at(self._command, self.get_clock().now().nanoseconds))
            measured = self._plant.measure()
            publish(step + 1)
        return True


def main(interruption: Interruption) -> int:
    with ros_running() as files:
        node = SimulatorNode(files, interruption)
        interruption.defer()
        try:
            node.run()
        finally:
            node.spinner.shutdown()
            node.destroy_node()
    return 0
