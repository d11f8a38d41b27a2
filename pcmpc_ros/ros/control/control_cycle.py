"""From state to command over ROS: when a tick runs, and what goes out."""

from __future__ import annotations

from time import monotonic, perf_counter, sleep, time_ns
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.references.base import Notice
from pcmpc_ros.ros.control.actions import serve_action
from pcmpc_ros.ros.control.commander import Commander
from pcmpc_ros.ros.control.diagnostics import Diagnostics
from pcmpc_ros.ros.control.markers import show_markers
from pcmpc_ros.ros.control.reference_listener import ReferenceListener
from pcmpc_ros.ros.control.sensor_listener import listen
from pcmpc_ros.ros.control.telemetry import Telemetry
from pcmpc_ros.ros.control.transforms import listen_to_tf
from pcmpc_ros.ros.heartbeat import BEAT_PERIOD
from pcmpc_ros.ros.runtime import START_PATIENCE
from pcmpc_ros.ros.spinning import Pace, clock_subscriptions, deliver_waiting

_REPORT_PERIOD = 1.0  # wall seconds
_CLOCK_PATIENCE = 1.0  # at least, for a simulated clock that stands
_LONGEST_BRAKING = 2.0  # whoever ends us waits for a few seconds at most
_ENDED_SIMULATOR = 0.4  # with no tick for so long and no publisher, there is nothing to brake
_POLL = 5e-4  # between looks for a state, while it brakes outside the executor
_SOLVE_SHARE = 0.4  # of the watchdog's timeout. A step and its preparation may each take that
_LONGEST_ARM_SOLVE = 0.05  # or three periods. An arm soon falls under a constant torque
_LOOKS_A_TIMEOUT = 4  # for a stale state, where states start the ticks
_EARLY = 20  # a tick of the braking may be early by a period over this


def _longest_solve(pilot: Pilot) -> float:
    settings = pilot.settings
    longest = _SOLVE_SHARE * settings.watchdog_timeout
    if pilot.machine.can_pause and pilot.controller.backend == "c":
        return min(longest, max(_LONGEST_ARM_SOLVE, 3 * settings.period))
    return longest


class ControlCycle:
    """On simulated time the clock and the state travel apart and arrive in either order.

    So there a tick needs both the timer and a new state, and never uses a state twice.
    """

    def __init__(self, node: Node, pilot: Pilot) -> None:
        settings = pilot.settings
        self._pilot, clock = pilot, node.get_clock()
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        # ROS's clock is the system's unless it is simulated, and takes far longer to read.
        self._time = (lambda: clock.now().nanoseconds) if self._simulated else time_ns
        self._least_jump = settings.period_ns // 2
        self._on_arrival = settings.trigger == "state"
        self._needs_new_state = self._on_arrival or self._simulated
        self._tracker = settings.state_tracker(pilot.problem)
        self._started = self._due = False
        self._last_sent: Tick | None = None
        self._sent = 0  # commands
        if not self._simulated:
            pilot.longest_solve = _longest_solve(pilot)
        self._latest = 0
        self._created = self._last_good = self._last_report = self._last_state = monotonic()

        self._commander = Commander(node, pilot, self._simulated, self._on_alarm)
        self._heartbeat = self._commander.heartbeat
        self._pace = Pace(node, self._tick, self._tick_if_new)
        self._telemetry = Telemetry(node, pilot)
        self._diagnostics = Diagnostics(node, pilot, self._tracker)
        trackers = [(self._tracker, self._on_state)]
        trackers += [(other, self._on_reading) for other in self._tracker.others]
        sensors, quality = settings.state_sensors(pilot.problem), settings.state_reliability
        self._sources, self._count_publishers = clock_subscriptions(node), node.count_publishers
        for sensor, (tracker, after) in zip(sensors, trackers, strict=True):
            self._sources.append(listen(node, sensor, quality, tracker, self._now, after))
        self._references = None
        if settings.reference_parameters:
            self._references = ReferenceListener(node, settings, self._on_reference)
        if settings.reference_type in ("path", "pose"):
            pilot.reference.frames.lookup = listen_to_tf(node)
        self.action, self._markers = serve_action(node, pilot, self._now), show_markers(node, pilot)
        # rclpy truncates to whole nanoseconds, and the timer must keep step with a simulator.
        period = (settings.period_ns + 0.5) / NANOSECONDS
        if self._on_arrival and not pilot.machine.can_pause:  # it only looks for a stale state
            period = max(period, settings.state_timeout / _LOOKS_A_TIMEOUT)
        node.create_timer(period, self._on_timer)
        node.create_timer(BEAT_PERIOD, self._watch, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self) -> None:
        self._pilot.resume()
        self._heartbeat.begin_spell()
        self._due = True

    def stop(self, reason: Stop) -> None:
        """Returns once an arm is at rest, and the safe input is out."""
        pilot, before = self._pilot, self._sent
        try:
            if pilot.machine.can_brake and pilot.machine.can_stop():
                pilot.wind_down(reason)
                self._brake()
        finally:
            self._halt(self._now(), reason)
            if self._last_sent and self._sent > before:
                self._commander.finish(self._last_sent)
            if self.action:
                self.action.check(self._latest)

    def _brake(self) -> None:
        """Ticks by itself, since it runs inside one of the executor's callbacks, or after them."""
        ticked = monotonic()
        give_up = ticked + _LONGEST_BRAKING + self._pilot.machine.braking_time()
        while self._pilot.supervisor.mode is Mode.BRAKING and monotonic() < give_up:
            if monotonic() > ticked + _ENDED_SIMULATOR and not self._has_sources():
                return
            deliver_waiting(self._sources)
            last, before, period = self._last_sent, self._sent, self._pilot.settings.period_ns
            if last is None or self._now() - last.time >= period - period // _EARLY:
                self._on_timer()
            ticked = monotonic() if self._sent > before else ticked
            sleep(_POLL)

    def _has_sources(self) -> bool:
        return all(self._count_publishers(each.topic_name) for each in self._sources)

    def _halt(self, now: int, reason: Stop) -> None:
        if tick := self._pilot.halt(now, reason):
            self._send(tick, perf_counter())

    def _on_alarm(self) -> None:
        self._heartbeat.begin_spell()
        self._halt(self._now(), self._pilot.stop or Stop.WATCHDOG)

    def _beat(self, now: int) -> None:
        if self._heartbeat.is_late():
            self._on_alarm()
        self._commander.beat(now)

    def _now(self) -> int:
        now, latest = self._time(), self._latest
        self._latest = now
        if now < latest - self._least_jump:  # our stamps are now in the future
            self._tracker.forget()
            self._due = True
            self._halt(now, Stop.CLOCK_JUMP)
        return now

    def _on_state(self, now: int) -> None:
        tracker, self._last_state = self._tracker, monotonic()
        if not tracker.complaint:
            self._last_good = self._last_state
        if self._pilot.supervisor.mode is Mode.BRAKING:
            return
        if tracker.is_new and self._on_arrival:
            self._pace.run(now)
        else:
            self._tick_if_due(now)

    def _on_reading(self, now: int) -> None:
        if not self._started:  # it may be all that the first tick was waiting for
            self._tick_if_due(now)

    def _on_timer(self) -> None:
        now, tracker = self._now(), self._tracker
        # On simulated time, this period's state may still be on its way.
        grace = self._pilot.settings.period_ns if self._simulated else 0
        is_overdue = not tracker.is_fresh(now - grace) or self._pilot.machine.is_late(now - grace)
        is_overdue |= self._pilot.machine.keeps_pace and self._started
        if not self._needs_new_state or tracker.is_new or is_overdue:
            self._tick(now)
        else:
            self._due = True

    def _tick_if_new(self) -> None:
        now = self._now()
        if self._tracker.is_new:
            self._tick(now)

    def _tick_if_due(self, now: int) -> None:
        stamp = self._tracker.stamp
        arrived = self._tracker.is_new and stamp is not None and now >= stamp
        if self._needs_new_state and self._due and arrived:
            self._tick(now)

    def _tick(self, now: int) -> None:
        self._due = True
        if not (self._pilot.supervisor.is_active and (self._started or self._is_heard())):
            return
        started, tracker = perf_counter(), self._tracker
        measurement = tracker.take(now)
        if measurement and self._simulated:
            now = max(now, measurement.stamp)
            if not tracker.is_stamped:  # it may have overtaken the clock, so its age is unknown
                measurement = measurement.arrived_at(now, len(self._pilot.settings.state_fields))
        if tick := self._pilot.decide(now, measurement):
            self._started, self._due = True, measurement is None
            if self._heartbeat.is_late() and self._pilot.supervisor.is_active:
                self._on_alarm()
            else:
                self._send(tick, started)
            if self._heartbeat.is_due():
                self._beat(now)
        self._diagnostics.pass_on(self._pilot.reference.notices)

    def _is_heard(self) -> bool:
        """A command sent before its subscribers are matched is lost, and lockstep would hang."""
        settings = self._pilot.settings
        listeners = self._commander.publisher.get_subscription_count()
        is_recorded = listeners > self._simulated and self._telemetry.is_recorded()
        is_guarded = self._heartbeat.watchdog_listeners >= listeners
        for name, is_missing in (
            ("recorder", settings.wait_for_recorder and not is_recorded),
            ("watchdog", settings.wait_for_watchdog and not is_guarded),
        ):
            if is_missing and monotonic() - self._created < START_PATIENCE:
                return False
            if is_missing:
                self._diagnostics.warn(name, f"no {name} is ready; starting without one")
        return bool(listeners >= self._simulated)

    def _send(self, tick: Tick, started: float) -> None:
        pilot = self._pilot
        if not tick.has_command:
            pilot.sent(tick)
            return self._telemetry.publish(tick, self._tracker.frame)
        self._commander.send(tick)
        self._last_sent, self._sent = tick, self._sent + 1
        self._telemetry.publish(tick, self._tracker.frame)
        pilot.prepare()
        if self.action:
            self.action.check(tick.time, tick)
        self._diagnostics.count(tick, perf_counter() - started)

    def _on_reference(self, message: Any) -> None:
        try:
            self._pilot.follow(message, self._now())
        except PcmpcError as error:
            self._diagnostics.pass_on([Notice(f"refused a reference: {error}", is_warning=True)])

    def _watch(self) -> None:
        """Runs on the wall clock, so it still runs when simulated time does not."""
        now, wall = self._now(), monotonic()
        self._beat(now)
        self._diagnostics.pass_on(self._pilot.reference.notices)
        self._heartbeat.look_for_watchdog()
        if self._references:
            self._references.look_for_publishers()
        if self.action:
            self.action.check(now)
            self.action.give_feedback()
        if self._markers and self._last_sent:
            self._markers.publish(self._last_sent)
        self._tick_if_due(now)
        patience = max(_CLOCK_PATIENCE, self._pilot.settings.state_timeout)
        # If the plant moves on while simulated time stands still, no state ever looks stale.
        stuck = self._simulated and self._last_state - self._last_good > patience
        if stuck and not self._pilot.stop:
            self._halt(now, Stop.STALE_STATE)
        if wall - self._last_report >= _REPORT_PERIOD:
            self._last_report = wall
            self._diagnostics.report(now, self._heartbeat.is_watched)
