"""The parameters of the controller and of the simulator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, finite_number, positive_number, unknown
from pcmpc_ros.kernel import BACKENDS
from pcmpc_ros.loop.adapters import NANOSECONDS, JointStateAdapter, OdometryAdapter, make_adapter
from pcmpc_ros.loop.setting import (
    OneOf,
    count,
    flag,
    group,
    list_of,
    not_negative,
    setting,
    text,
    topic,
)
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import LOWER, UPPER, ParameterTable, vector_for
from pcmpc_ros.solver.controller import METHODS

numbers, texts = list_of(finite_number), list_of(text)


@dataclass(frozen=True)
class SharedSettings:
    """What the controller and the plant must agree on."""

    model: str = setting(
        text, "", "A shipped name, `module:attribute` or `file.py:attribute`. Required."
    )
    parameters: dict[str, Any] = group(
        "The value of one of the model's parameters or limits. It can change while running."
    )
    period: float = setting(
        positive_number, None, "Seconds between ticks. By default, the model's sample time."
    )
    state_topic: str = setting(topic, "state", "Where the state arrives.")
    state_type: str = setting(
        OneOf("joint_state", "odometry", "array"), "joint_state", "The state's message."
    )
    state_fields: tuple[str, ...] = setting(
        texts, None, "Where each state is in that message. By default `NAME/position`."
    )
    command_topic: str = setting(topic, "command", "Where commands go.")
    command_type: str = setting(
        OneOf("array", "joint_state", "twist", "twist_stamped"), "array", "The command's message."
    )
    command_fields: tuple[str, ...] = setting(
        texts, None, "Where each input goes in that message. By default `NAME/effort`."
    )
    wait_for_recorder: bool = setting(
        flag, False, "Start only once a recorder has subscribed, or after 30 s."
    )

    @property
    def period_ns(self) -> int:
        return round(self.period * NANOSECONDS)

    def _shared_for(self, problem: Problem) -> dict[str, Any]:
        problem._table.changed(self.parameters)
        period = self.period or problem.sample_time
        if not 1e-6 <= period <= 1e6:
            raise PcmpcError(f"period must be from 1e-6 to 1e6 seconds, not {period}")
        states = _fields("state", self.state_type, self.state_fields, problem.state_names)
        inputs = _fields("command", self.command_type, self.command_fields, problem.input_names)
        if self.command_type == "joint_state" and JointStateAdapter(inputs).has_gaps:
            raise PcmpcError("command_fields must give every joint the same kinds of value")
        return {"period": period, "state_fields": states, "command_fields": inputs}


@dataclass(frozen=True)
class ControllerSettings(SharedSettings):
    method: str = setting(OneOf(*METHODS), "pc", "How a step starts from the last solution.")
    backend: str = setting(OneOf(*BACKENDS), "auto", "`auto` is C where there is a compiler.")
    tolerance: float = setting(positive_number, 1e-4, "The residual that counts as converged.")
    max_corrections: int = setting(count(0), 50, "The most Newton steps in a tick.")
    time_budget: float = setting(
        not_negative, 0.0, "Seconds after which a tick starts no Newton step. 0 is no limit."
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
        "The age in seconds at which a state is stale. By default 3 periods, or 0.25 s if longer.",
    )
    safe_input: tuple[float, ...] = setting(
        numbers, None, "Sent when control cannot go on. By default, the model's nominal input."
    )
    hold_inputs: tuple[str, ...] = setting(
        texts, (), "Inputs that keep their last command in a safe stop, such as positions."
    )
    max_failures: int = setting(count(1), 5, "Unconverged ticks in a row that cause a safe stop.")
    auto_resume: bool = setting(flag, False, "Leave a safe stop once its cause has gone.")
    actuator_delay: float = setting(
        not_negative, 0.0, "Seconds from sending a command to its effect."
    )
    compensate_delay: bool = setting(
        flag,
        None,
        "Solve for the state expected when the command acts. On by default with `actuator_delay`.",
    )
    command_frame: str = setting(text, "base_link", "The `frame_id` of a stamped twist.")
    reference_topic: str = setting(topic, "reference", "Where references arrive.")
    reference_type: str = setting(
        OneOf("array", "joint_trajectory", "path"), "array", "The reference's message."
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

    def for_problem(self, problem: Problem) -> ControllerSettings:
        """These settings, checked against the problem and with its defaults filled in."""
        shared = self._shared_for(problem)
        table, period = problem._table.changed(self.parameters), shared["period"]
        if problem._symbolic.limits.rate and period < problem.sample_time:
            raise PcmpcError(
                f"period ({period} s) is shorter than the model's sample time "
                f"({problem.sample_time} s), which would break its rate limits"
            )
        for name in self.hold_inputs:
            if name not in problem.input_names:
                raise unknown("input in hold_inputs:", name, problem.input_names)
        for name in self.reference_parameters:
            if name not in table.rows:
                raise unknown("parameter in reference_parameters:", name, table.rows)
        if self.actuator_delay > 1000 * period:
            raise PcmpcError(f"actuator_delay is in seconds: {self.actuator_delay} is too long")
        nominal = np.clip(problem._nominal_input, *input_bounds(problem, table))
        safe = nominal if self.safe_input is None else self.safe_input
        delayed = self.actuator_delay > 0
        complete = replace(
            self,
            **shared,
            state_timeout=self.state_timeout or max(0.25, 3 * period),
            safe_input=tuple(vector_for("safe_input", safe, problem.input_names).tolist()),
            compensate_delay=delayed if self.compensate_delay is None else self.compensate_delay,
        )
        complete.check_safe_input(problem, table)
        return complete

    def check_safe_input(self, problem: Problem, table: ParameterTable) -> None:
        for name, safe, lower, upper in zip(
            problem.input_names, self.safe_input, *input_bounds(problem, table), strict=True
        ):
            if name not in self.hold_inputs and not lower <= safe <= upper:
                raise PcmpcError(
                    f"safe_input for {name} is {safe:g}, outside its bounds [{lower:g}, {upper:g}]"
                )


@dataclass(frozen=True)
class SimulatorSettings(SharedSettings):
    initial_state: tuple[float, ...] = setting(numbers, None, "Where the run starts. Required.")
    steps: int = setting(count(0), 100, "Periods in the run. 0 runs until stopped.")
    lockstep: bool = setting(
        flag, True, "Own `/clock` and wait for each command, or else run on the wall clock."
    )
    speed: float = setting(
        not_negative, 1.0, "In lockstep, simulated seconds a second. 0 is as fast as it goes."
    )
    plant: str = setting(
        OneOf("model", "accurate"), "model", "The controller's discrete model, or SciPy's LSODA."
    )
    plant_parameters: dict[str, Any] = group("A value in which the plant differs from the model.")
    noise: tuple[float, ...] = setting(
        list_of(not_negative), (0.0,), "The measurement's standard deviation: one, or one a state."
    )
    seed: int = setting(count(0), 0, "Seeds the noise.")
    command_delay: int = setting(count(0), 0, "Periods that pass before a command acts.")

    def for_problem(self, problem: Problem) -> SimulatorSettings:
        """These settings, checked against the problem and with its defaults filled in."""
        if self.initial_state is None:
            raise PcmpcError(
                f"the simulator needs initial_state ({', '.join(problem.state_names)})"
            )
        vector_for("initial_state", self.initial_state, problem.state_names)
        if len(self.noise) != 1:
            vector_for("noise", self.noise, problem.state_names)
        if self.plant == "accurate" and problem.integrator == "discrete":
            raise PcmpcError("plant 'accurate' needs continuous dynamics, but these are discrete")
        problem._table.changed({**self.parameters, **self.plant_parameters})
        return replace(self, **self._shared_for(problem))


def input_bounds(problem: Problem, table: ParameterTable) -> tuple[np.ndarray, np.ndarray]:
    limits = table.limits[:, len(problem.states) :, 0]
    return limits[LOWER], limits[UPPER]


def _fields(
    role: str, message: str, given: tuple[str, ...] | None, names: Sequence[str]
) -> tuple[str, ...]:
    if given is None:
        given = _default_fields(role, message, names)
    if len(given) != len(names):
        raise PcmpcError(
            f"{role}_fields needs {len(names)} entries ({', '.join(names)}), but has {len(given)}"
        )
    if len(set(given)) != len(given):
        raise PcmpcError(f"{role}_fields names a field twice: {', '.join(given)}")
    try:
        make_adapter(message, given)
    except PcmpcError as error:
        raise PcmpcError(f"{role}_fields: {error}") from None
    return given


def _default_fields(role: str, message: str, names: Sequence[str]) -> tuple[str, ...]:
    if message == "joint_state":
        return tuple(f"{name}/{'position' if role == 'state' else 'effort'}" for name in names)
    if message == "odometry":
        fields = tuple("yaw" if name in ("heading", "theta") else name for name in names)
        return fields if set(fields) <= set(OdometryAdapter.FIELDS) else ()
    if message == "array":
        return tuple(names)
    return ("linear/x", "angular/z") if len(names) == 2 else ()
