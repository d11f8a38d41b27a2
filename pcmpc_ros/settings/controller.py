"""The controller's parameters."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pcmpc_ros.backends import BACKENDS
from pcmpc_ros.backends.base import METHODS
from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.messages.adapters import STEERING
from pcmpc_ros.messages.state_tracker import StateTracker
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import InputLimits
from pcmpc_ros.problem.joints import is_arm, is_servo, joint_goals
from pcmpc_ros.problem.readings import require_revealed
from pcmpc_ros.settings.declaration import (
    OneOf,
    count,
    flag,
    list_of,
    not_negative,
    numbers,
    setting,
    text,
    texts,
    topic,
)
from pcmpc_ros.settings.quantities import STREAM, WHEELBASE
from pcmpc_ros.settings.safe_input import (
    require_within_bounds,
    require_within_constraints,
    safe_input_for,
)
from pcmpc_ros.settings.shared import SharedSettings
from pcmpc_ros.solver.controller import SCALINGS

_FARTHEST_GOAL, _JOINTS_GOAL = 0.25, 0.01  # metres as is usual in Nav2, and radians as in MoveIt
_PATH_TOLERANCE = 0.1  # seconds at path_speed
_LONGEST_DELAY = 1000  # periods. More was meant as milliseconds
# Fast DDS's shared memory stalls publishers for a third of a second when a process comes or goes.
_LEAST_TIMEOUT = 0.5
_ARMS_GUARDS = {"max_following_error": (0.25,), "overspeed_ratio": 1.5, "velocity_tolerance": 0.01}
_NOT_FOR_A_SERVO = {
    **dict.fromkeys(("safe_input", "hold_inputs"), "a stop ramps down, and then holds"),
    **dict.fromkeys(
        ("measurement_noise", "process_noise", "estimated_parameters"), "they need no filter"
    ),
    "trigger": "they go out at an even pace",
}


@dataclass(frozen=True)
class ControllerSettings(SharedSettings):
    method: str = setting(OneOf(*METHODS), "pc", "How a step starts from the last solution.")
    backend: str = setting(OneOf(*BACKENDS), "auto", "`auto` is C where there is a compiler.")
    scaling: str = setting(
        OneOf(*SCALINGS), "auto", "`auto` makes units irrelevant. `none` is the paper's residual."
    )
    tolerance: float = setting(positive_number, 1e-4, "The residual that counts as converged.")
    max_corrections: int = setting(count(0), 50, "The most Newton steps in a tick.")
    time_budget: float = setting(
        not_negative,
        0.0,
        "Seconds after which a tick starts no Newton step. 0 leaves only "
        "[the node's own limit](hardware.md#timing-and-delay).",
    )
    trigger: str = setting(
        OneOf("timer", "state"), "timer", "Compute on a timer, or whenever a state arrives."
    )
    autostart: bool = setting(flag, True, "Configure and activate without a lifecycle manager.")
    state_reliability: str = setting(
        OneOf("best_effort", "reliable"), "best_effort", "`best_effort` connects to any publisher."
    )
    state_timeout: float = setting(
        positive_number,
        None,
        "The age in seconds at which a state is stale. By default 3 periods, or 0.5 s if longer.",
    )
    state_age_from: str = setting(
        OneOf("stamp", "arrival"),
        "stamp",
        "`arrival` is for a driver whose clock is not ours. Commands then carry no stamp.",
    )
    measurement_noise: tuple[float, ...] = setting(
        list_of(positive_number), (), "Standard deviations: one, or one for each reading."
    )
    process_noise: tuple[float, ...] = setting(
        list_of(not_negative), (), "The same, of the model's error in a sample, for each state."
    )
    estimated_parameters: tuple[str, ...] = setting(texts, (), "Parameters to learn while running.")
    offset_free: bool = setting(flag, False, "Estimate a load on each input, and cancel it.")
    safe_input: tuple[float, ...] = setting(
        numbers, None, "Sent when control cannot go on. By default, the model's nominal input."
    )
    stop_controller: str = setting(
        text, "", "The controller of ros2_control to switch to on a stop."
    )
    max_failures: int = setting(count(1), 5, "Unconverged ticks in a row that cause a safe stop.")
    auto_resume: bool = setting(flag, False, "Leave a safe stop once its cause has gone.")
    max_following_error: tuple[float, ...] = setting(
        list_of(not_negative),
        None,
        "How far a position may stray: one value, or one for each. 0 is off. 0.25 rad for a URDF.",
    )
    overspeed_ratio: float = setting(
        not_negative, None, "Stop at this many times a speed's bound. 0 is off. 1.5 for a URDF."
    )
    velocity_tolerance: float = setting(
        not_negative,
        None,
        "The distance by which velocities may miss the positions. 0 is off. 0.01 rad for a URDF.",
    )
    watchdog_timeout: float = setting(
        positive_number,
        None,
        "Seconds for which the node may hang before a watchdog stops the machine. "
        "By default, `state_timeout`.",
    )
    wait_for_watchdog: bool = setting(
        flag, False, "Start only once a watchdog can reach the driver, or after 30 s."
    )
    actuator_delay: float = setting(
        not_negative, 0.0, "Seconds from sending a command to its effect."
    )
    compensate_delay: bool = setting(
        flag,
        None,
        "Solve for the state expected when the command acts. On by default with `actuator_delay`.",
    )
    command_frame: str = setting(
        text, "base_link", "The `frame_id` of a stamped twist, or of a car's command."
    )
    reference_topic: str = setting(topic, "reference", "Where references arrive.")
    reference_type: str = setting(
        OneOf("array", "joint_trajectory", "path", "pose"),
        None,
        "The reference's message. By default `array`, or `joint_trajectory` for a robot.",
    )
    reference_reliability: str = setting(
        OneOf("best_effort", "reliable"),
        "best_effort",
        "`best_effort` connects to any publisher. Over a lossy link, use `reliable`.",
    )
    reference_parameters: tuple[str, ...] = setting(
        texts, (), "The parameters that a reference sets. For a path: x, y, then heading and speed."
    )
    reference_fields: tuple[str, ...] = setting(
        texts, (), "For a trajectory, the source of each of those, such as `cart/position`."
    )
    path: tuple[float, ...] = setting(numbers, (), "A path to follow from the start: x, y, x, y...")
    path_speed: float = setting(positive_number, 0.5, "The speed along a path.")
    path_tolerance: float = setting(
        positive_number,
        None,
        "How near a sharp turn or the end counts as there. By default, 0.1 s at `path_speed`.",
    )
    path_orientations: bool = setting(
        flag, False, "Let the poses' orientations ask for reversing and for a final heading."
    )
    path_reverses: bool = setting(
        flag, False, "Change gear wherever a path turns back, as a car must."
    )
    transform_timeout: float = setting(
        positive_number,
        1.0,
        "The age in seconds at which [a transform](references.md#frames) is stale.",
    )
    serve_action: bool = setting(
        flag, True, "Serve [the action](actions.md) for trajectories, or for paths."
    )
    goal_tolerance: float = setting(
        positive_number,
        None,
        "How near counts as there. By default 0.01 rad, or twice `path_tolerance` up to 0.25 m.",
    )
    goal_time: float = setting(
        positive_number, 3.0, "Seconds by which an action may be late, or stand still on a path."
    )
    events_executor: bool = setting(
        flag, True, "Use rclpy's quicker executor where there is one, unless on simulated time."
    )
    realtime_priority: int = setting(count(0, 99), 0, "A SCHED_FIFO priority, up to 99. 0 is none.")
    realtime_cpu: int = setting(count(0, 4095), None, "The one processor to run on, from 0.")
    realtime_memory_lock: bool = setting(
        flag, False, "Keep the node's memory from being paged out."
    )

    def for_problem(self, problem: Problem) -> ControllerSettings:
        """These settings, checked against the problem and with its defaults filled in."""
        return (self._as_servo(problem) if is_servo(problem) else self).completed_for(problem)

    def _as_servo(self, problem: Problem) -> ControllerSettings:
        """It plans from its own last command, and reads only positions."""
        for name, why in _NOT_FOR_A_SERVO.items():
            if getattr(self, name) not in (None, (), "timer"):
                raise PcmpcError(f"{name} is not for position or velocity commands: {why}")
        if self.command_type == STREAM and self.state_age_from == "arrival":
            raise PcmpcError(f"a {STREAM} is timed by its stamp, so the driver needs our clock")
        if self.offset_free:
            warnings.warn("offset_free is only for torques, so it is ignored", stacklevel=1)
        measured = self.measured
        if not (measured or self.state_fields) and self.state_type == "joint_state":
            own = self.state_sensors(problem)[0].measured
            measured = tuple(name for name in own if name.endswith(".position"))
        return replace(self, offset_free=False, compensate_delay=False, measured=measured)

    def completed_for(self, problem: Problem) -> ControllerSettings:
        shared = self._shared_for(problem)
        table, period = problem.definition.table.changed(shared["parameters"]), shared["period"]
        if problem.definition.symbolic.limits.rate and period < problem.sample_time:
            raise PcmpcError(
                f"period ({period} s) is shorter than the model's sample time "
                f"({problem.sample_time} s), which would break its rate limits"
            )
        for name in self.reference_parameters:
            if name not in table.rows:
                raise unknown("parameter in reference_parameters:", name, table.rows)
        if arm := problem.definition.arm:
            arm.obstacles.check_file(self.parameters, arm.kinematics, table)
        if self.stop_controller and "/" not in self.command_topic.strip("/"):
            raise PcmpcError(
                "stop_controller needs the controller that it replaces, so command_topic must be "
                f"that one's, such as effort_controller/commands, and not {self.command_topic}"
            )
        if self.actuator_delay > _LONGEST_DELAY * period:
            raise PcmpcError(f"actuator_delay is in seconds: {self.actuator_delay} is too long")
        delayed = self.actuator_delay > 0
        timeout = self.state_timeout or max(_LEAST_TIMEOUT, 3 * period)
        near = self.path_tolerance or _PATH_TOLERANCE * self.path_speed
        complete = replace(
            self,
            **shared,
            **self._reference_for(problem),
            **self._guards_for(problem),
            state_timeout=timeout,
            watchdog_timeout=self.watchdog_timeout or timeout,
            path_tolerance=near,
            goal_tolerance=self.goal_tolerance
            or (min(2 * near, _FARTHEST_GOAL) if self.reference_type == "path" else _JOINTS_GOAL),
            safe_input=safe_input_for(problem, self.safe_input, table),
            compensate_delay=delayed if self.compensate_delay is None else self.compensate_delay,
        )
        require_within_bounds(complete.safe_input, self.hold_inputs, problem, table)
        require_within_constraints(
            complete.safe_input, self.hold_inputs, InputLimits(problem), table
        )
        unread = set(problem.state_names[: len(problem.inputs)]) - set(self.readings(problem))
        if unread and is_arm(problem):
            raise PcmpcError(f"an arm needs each position measured, but lacks {min(unread)}")
        if complete.estimates(problem):
            require_revealed(problem, self.readings(problem), self.estimated_parameters)
        return complete

    def _guards_for(self, problem: Problem) -> dict[str, Any]:
        if self.overspeed_ratio is not None and 0 < self.overspeed_ratio <= 1:
            raise PcmpcError(f"overspeed_ratio must be above 1, or 0, not {self.overspeed_ratio}")
        off = {"max_following_error": (0.0,), "overspeed_ratio": 0.0, "velocity_tolerance": 0.0}
        defaults = _ARMS_GUARDS if is_arm(problem) else off
        return {name: value for name, value in defaults.items() if getattr(self, name) is None}

    def _reference_for(self, problem: Problem) -> dict[str, Any]:
        goals, names = joint_goals(problem), self.reference_parameters
        follows_joints = bool(goals) and set(names) <= set(goals)
        kind = self.reference_type or ("joint_trajectory" if follows_joints else "array")
        fields, arm = self.reference_fields, problem.definition.arm
        if kind == "pose":
            if not (arm and arm.kinematics.tool):
                raise PcmpcError("reference_type pose needs a URDF as the model, and tool_link")
            return {"reference_parameters": tuple(goals)}
        if follows_joints and kind == "joint_trajectory":
            names = names or tuple(goals)
            fields = fields or tuple(goals[name] for name in names)
        elif follows_joints and kind == "array":
            names = names or tuple(goals)[: len(problem.inputs)]
        return {"reference_type": kind, "reference_parameters": names, "reference_fields": fields}

    def estimates(self, problem: Problem) -> bool:
        """Whether a filter stands between the readings and the controller."""
        tuned = self.measurement_noise or self.process_noise
        learns = self.estimated_parameters or (self.offset_free and not is_arm(problem))
        return not is_servo(problem) and bool(
            tuned or learns or self.sensors or self.readings(problem) != problem.state_names
        )

    def state_tracker(self, problem: Problem) -> StateTracker:
        shares_clock = self.state_age_from == "stamp"
        main, *others = (
            StateTracker(sensor.type, sensor.fields, sensor.timeout, self.period, shares_clock)
            for sensor in self.state_sensors(problem)
        )
        main.others = others
        return main

    def check_tunable(self, names: Collection[str]) -> None:
        if WHEELBASE in names and any(each.startswith(STEERING) for each in self.command_fields):
            raise PcmpcError(f"{WHEELBASE} is in each twist, so it cannot change in a run")
