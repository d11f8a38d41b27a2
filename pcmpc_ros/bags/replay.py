"""Runs the controller again on a recording's states and parameters, and compares the commands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcmpc_ros.backends.result import Status
from pcmpc_ros.bags.recorded_model import as_recorded, is_recorded_model, require_same_shape
from pcmpc_ros.bags.recording import ControllerRecording, Recording
from pcmpc_ros.errors import unknown
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.servo.servo import Servo
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm
from pcmpc_ros.problem.loads import as_solved
from pcmpc_ros.scenario.sections import qualified
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import is_setting, parse

# The rest shaped the recorded states and parameters, and cannot be changed after the fact.
CHANGEABLE = (
    "method", "backend", "scaling", "tolerance", "max_corrections", "max_failures", "safe_input",
    "hold_inputs", "actuator_delay", "compensate_delay", "measurement_noise", "process_noise",
)  # fmt: skip
NOTE = "The states are the recorded ones, so this is not a new closed loop."
_FOREVER = 1e9  # seconds, which still fit a stamp's nanoseconds


class Replay:
    def __init__(self, recording: Recording, problem: Problem, changes: Mapping[str, Any]) -> None:
        problem = as_recorded(recording, problem)
        self._recording, self._problem = recording, problem
        self._is_ours = isinstance(recording, ControllerRecording)
        self._changes = qualified(changes, problem.parameters)
        for name in self._changes:
            if name not in CHANGEABLE and not name.startswith("parameters."):
                raise unknown("setting for a replay:", name, [*CHANGEABLE, *problem.parameters])
        description = recording.description
        require_same_shape(recording, problem)
        if not is_recorded_model(recording, problem):
            recording.bag.warn("the model differs from the recorded one, so the commands may too")
        known = as_solved(problem, offset_free=False).parameters
        self._followed = [
            (row, name)
            for row, name in enumerate(description["parameters"])
            if name in known and f"parameters.{name}" not in self._changes
        ]
        self._start()

    def _start(self) -> None:
        description = self._recording.description
        recorded = {
            name: value
            for name, value in description["settings"].items()
            if is_setting(ControllerSettings, name)
            and not name.startswith(("parameters.", "reference_", "path"))
        }
        recorded.setdefault("scaling", "none")  # recorded before there was a choice
        if "actuator_delay" in self._changes:
            recorded.pop("compensate_delay", None)
        for _, name in self._followed:
            if f"parameters.{name}" in description["settings"]:
                recorded[f"parameters.{name}"] = description["settings"][f"parameters.{name}"]
        recorded["backend"] = "numpy" if description["backend"] == "numpy" else "auto"
        settings = parse(ControllerSettings, {**recorded, **self._changes})
        # Recorded stops are imposed, and recorded time limits are met by counting instead.
        settings = replace(
            settings, auto_resume=True, time_budget=settings.time_budget and _FOREVER
        )
        settings = replace(settings.for_problem(self._problem), reference_parameters=())
        settings = replace(settings, reference_type="array", max_following_error=(0.0,))
        self._pilot = Pilot(self._problem, settings, is_judging=False)
        # Before there was this entry, each step made its own factorisation.
        controller, reuses = self._pilot.controller, description.get("reuses", 0)
        controller.allowance = controller.allowance._replace(reuses=reuses)
        self._parameters: np.ndarray | None = None
        learned = self._pilot.observer.names if self._pilot.observer else ()  # it finds those again
        self._imposed = [(row, name) for row, name in self._followed if name not in learned]

    def run(self) -> dict[str, Any]:
        bag, statuses = self._recording.bag, Counter[str]()
        steps = corrections = recorded_corrections = expected = 0
        largest, largest_at, start = None, None, None
        for data in self._recording.ticks():
            recorded = self._recording.layout.decode(data)
            start = recorded.time if start is None else start
            if recorded.sequence == 0 and steps:
                self._start()
            elif recorded.sequence != expected:
                bag.warn("ticks are missing from the bag, so the commands after them may differ")
            expected = recorded.sequence + 1
            steps += 1
            if (tick := self._again(recorded)) is None:
                continue
            statuses[str(tick.status or ("stopped" if tick.has_command else "settling"))] += 1
            corrections += tick.corrections
            recorded_corrections += recorded.corrections
            difference = float(np.max(np.abs(tick.input - recorded.input)))
            if np.isfinite(difference) and (largest is None or difference > largest):
                largest, largest_at = difference, (recorded.time - start) / NANOSECONDS
        return {
            "bag": str(bag.path),
            "steps": steps,
            "max_input_difference": largest,
            "max_difference_time": largest_at,
            "statuses": dict(statuses),
            "corrections": corrections,
            "recorded_corrections": recorded_corrections,
            "changes": self._changes,
            "note": NOTE,
            **self._recording.facts,
            "warnings": bag.warnings,
        }

    def _again(self, recorded: Tick) -> Tick | None:
        pilot = self._pilot
        self._set_parameters(recorded.parameters)
        measurement, has_state = _measurement_in(recorded), np.isfinite(recorded.state).all()
        is_paused = recorded.status is None and recorded.has_command and self._is_ours
        if is_arm(self._problem) and (recorded.stop or is_paused):
            pilot.supervisor.impose(Mode.STOPPED, recorded.stop)
        elif not recorded.stop:
            pilot.supervisor.impose(Mode.HOLDING, Stop.NONE)
        if isinstance(pilot.machine, Servo):  # it plans from its own commands, or is at rest
            pilot.machine.imposed = np.nan_to_num(recorded.state)
        if measurement or has_state:
            tick = self._decided(recorded, measurement)
        else:
            tick = pilot.halt(recorded.time, recorded.stop)
        # The plant got the recorded command, so rate limits and delays count from that one.
        if acted := recorded if np.isfinite(recorded.input).all() else tick:
            pilot.sent(acted)
        if recorded.stop is Stop.DEACTIVATED and not has_state:
            pilot.resume()
        return tick

    def _decided(self, recorded: Tick, measurement: Measurement | None) -> Tick | None:
        controller = self._pilot.controller
        controller.prepare()
        allowance = controller.allowance
        was_timed = self._pilot.settings.time_budget or recorded.status is Status.TIME_LIMIT
        if was_timed and recorded.status and not self._changes:
            controller.allowance = allowance._replace(
                corrections=recorded.corrections, cold_corrections=recorded.corrections
            )
        tick = self._pilot.decide(recorded.time, measurement)
        controller.allowance = allowance
        return tick

    def _set_parameters(self, values: np.ndarray) -> None:
        last, self._parameters = self._parameters, values
        changed = np.full(len(values), True) if last is None else (values != last).any(axis=1)
        if changed.any():
            stages = np.minimum(np.arange(self._problem.horizon + 1), values.shape[1] - 1)
            self._pilot.controller.set_parameters(
                {name: values[row, stages] for row, name in self._imposed if changed[row]}
            )


def _measurement_in(tick: Tick) -> Measurement | None:
    values, ages = tick.measured, np.full(len(tick.measured), tick.state_age)
    if tick.readings is not None:
        values, ages = tick.readings[:-1].reshape(2, -1)
    if not np.isfinite(values).all():
        return None
    ages = np.nan_to_num(ages).clip(-_FOREVER, _FOREVER)
    stamps = [tick.time - round(age * NANOSECONDS) for age in ages]
    return Measurement(values, min(stamps), "", stamps)
