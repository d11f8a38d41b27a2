"""Tells people how the controller is doing: on /diagnostics, and in the log."""

from __future__ import annotations

import math
import re
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from pcmpc_ros.backends.result import Status
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.supervisor import LAPSES, Mode
from pcmpc_ros.loop.tick import LATE, Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import StateTracker
from pcmpc_ros.references.base import Notice
from pcmpc_ros.ros.control.wiring import Wiring
from pcmpc_ros.ros.messages import set_stamp

_FIRST_WARNING = 4.0  # seconds that discovery may take before silence is worth a warning
_REPEAT, _MOST_WARNINGS = 5.0, 3  # seconds between two alike in the log, and so many in a report


class Diagnostics:
    def __init__(self, node: Node, pilot: Pilot, tracker: StateTracker) -> None:
        self._node, self._pilot, self._tracker = node, pilot, tracker
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._wiring = Wiring(node, pilot.settings, pilot.settings.state_sensors(pilot.problem))
        self._discovered = time.monotonic() + _FIRST_WARNING
        self._was_watched, self._last_warning = False, ""
        self._last: Tick | None = None
        self._quiet_until = {"state": self._discovered}
        self._ticks = self._overruns = self._failures = self._stops = 0
        self._start_window()

    def _start_window(self) -> None:
        self._solve_times: list[float] = []
        self._trouble = ""
        self._warnings: dict[str, None] = {}

    def warn(self, about: str, message: str) -> None:
        """Logs a warning, but not often about the same thing."""
        if (now := time.monotonic()) >= self._quiet_until.get(about, 0.0):
            self._quiet_until[about] = now + _REPEAT
            self._node.get_logger().warning(message)

    def pass_on(self, notices: list[Notice]) -> None:
        """Empties the list into the log. A warning shows in the next report too."""
        for text, is_warning in notices:
            if is_warning:
                self._trouble = self._last_warning = text
                self._warnings[text] = None
                about = re.sub(r"[-\d.]+", "", text)
                if text.startswith("dropped"):  # each is another reference that is lost
                    self._quiet_until.pop(about, None)
                self.warn(about, text)
            else:
                self._node.get_logger().info(text, throttle_duration_sec=0.5)
        notices.clear()

    def count(self, tick: Tick, busy: float) -> None:
        """Takes note of a tick that kept the node busy for this many seconds."""
        last, self._last, settings = self._last, tick, self._pilot.settings
        self._ticks += 1
        if tick.stop != (last.stop if last else Stop.NONE):
            self._announce(tick)
        if tick.status is None:
            return
        self._solve_times.append(tick.solve_time)
        on_timer = settings.trigger == "timer" and last and last.status
        if busy > settings.period or (
            last and on_timer and tick.time - last.time > LATE * settings.period_ns
        ):
            self._overruns += 1
            self._trouble = "a tick overran its period"
        if tick.status is not Status.CONVERGED:
            self._failures += tick.status is not Status.RELAXED
            self._trouble = f"{tick.status}: {tick.status.advice}"
            self.warn(tick.status, self._trouble)

    def _announce(self, tick: Tick) -> None:
        logger = self._node.get_logger()
        if tick.stop is Stop.NONE:
            logger.info("control resumes")
            return
        self._stops += 1
        is_braking = self._pilot.machine.can_brake and math.isfinite(tick.state[0])
        action = "braking, and then holding" if is_braking else f"sending {tick.input.tolist()}"
        if self._pilot.machine.is_servo and not is_braking:  # its inputs are not what goes out
            action = "holding still"
        message = f"safe stop ({tick.stop.label}): {action}"
        if tick.stop in (Stop.DEACTIVATED, Stop.SHUTDOWN):
            logger.info(message)
            return
        if tick.stop is Stop.STALE_STATE:
            message += f". {self._wiring.why_no_state(self._tracker, tick.time)}"
        if tick.stop is Stop.WATCHDOG:
            message += ". This node hung for longer than watchdog_timeout"
        if not self._pilot.supervisor.may_resume and tick.stop is not Stop.WRONG_GRAVITY:
            message += ". To resume, deactivate and activate this node"
            if tick.stop in LAPSES:
                message += ", or set auto_resume"
        logger.error(message)

    def report(self, now: int, watched: bool) -> None:
        """Publishes on the time since the last report."""
        active, observer = self._pilot.supervisor.is_active, self._pilot.observer
        stop, level, message = self._pilot.stop, DiagnosticStatus.WARN, self._trouble
        if not active:
            message = "inactive"
        elif stop:
            level, message = DiagnosticStatus.ERROR, f"safe stop: {stop.label}"
            if stop > Stop.WATCHDOG:  # a guard's, which has said why
                message += f". {self._last_warning}"
            if not (self._last and self._last.stop is stop):  # no command went out to announce it
                self.warn("stop", f"{message}, before any command. Deactivate and activate again")
        elif not self._tracker.is_fresh(now):
            message = self._wiring.why_no_state(self._tracker, now)
            self.warn("state", message)
        elif now == 0:
            message = "use_sim_time is set, but no /clock has arrived"
            self.warn("state", message)
        elif self._pilot.supervisor.mode is Mode.PAUSED:
            message = message or "paused: the states are late, or the commands go back to the arm"
        faults = self._wiring.faults() if active else []
        faults += filter(None, [self._pilot.controller.stability_complaint])
        faults += filter(None, [observer.filter.complaint if observer else ""])
        self._was_watched |= watched
        if self._was_watched and not watched:
            faults.append("the watchdog has gone, so nothing stops the machine if this node dies")
        for fault in faults if time.monotonic() > self._discovered else ():
            self.warn(fault, fault)
        message = "; ".join(filter(None, [message, *faults]))
        if not message:
            level, message = DiagnosticStatus.OK, "controlling" if self._last else "starting"
        stamp, times = self._tracker.stamp, self._solve_times or [float("nan")]
        values = {
            "status": self._last.status or "stopped" if self._last else "waiting",
            "mode": self._pilot.supervisor.mode.name.lower(),
            "reference": self._pilot.reference.status,
            "warnings": ". ".join(list(self._warnings)[-_MOST_WARNINGS:]),
            "watchdog": "on" if watched else "none",
            "ticks": self._ticks,
            "overruns": self._overruns,
            "failed_steps": self._failures,
            "safe_stops": self._stops,
            "period": self._pilot.settings.period,
            "mean_solve_time": f"{sum(times) / len(times):.3g}",
            "max_solve_time": f"{max(times):.3g}",
            "state_age": "nan" if stamp is None else f"{(now - stamp) / NANOSECONDS:.3g}",
        }
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            message=message,
            hardware_id=self._pilot.settings.model,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        set_stamp(report.header.stamp, now)
        self._publisher.publish(report)
        self._start_window()
