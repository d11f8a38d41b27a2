"""The parameters that the controller and the simulator share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.messages.adapters import (
    NANOSECONDS,
    JointStateAdapter,
    OdometryAdapter,
    make_adapter,
)
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import joints_of
from pcmpc_ros.settings.declaration import (
    OneOf,
    count,
    flag,
    group,
    setting,
    text,
    texts,
    topic,
)


@dataclass(frozen=True)
class SharedSettings:
    """What the controller and the plant must agree on."""

    model: str = setting(
        text,
        "",
        "A shipped name, `module:attribute`, `file.py:attribute`, or a `.urdf` or `.xacro` file. "
        "Required.",
    )
    parameters: dict[str, Any] = group(
        "The value of one of the model's parameters or limits. It can change while running."
    )
    period: float = setting(
        positive_number, None, "Seconds between ticks. By default, the model's sample time."
    )
    horizon: int = setting(count(1), None, "For a URDF, the periods in a plan. By default 20.")
    locked_joints: tuple[str, ...] = setting(texts, (), "For a URDF, the joints held at zero.")
    state_topic: str = setting(topic, "state", "Where the state arrives.")
    state_type: str = setting(
        OneOf("joint_state", "odometry", "array"), "joint_state", "The state's message."
    )
    state_fields: tuple[str, ...] = setting(
        texts,
        None,
        "Where each state is in that message. By default `NAME/position`, or a robot's own.",
    )
    command_topic: str = setting(topic, "command", "Where commands go.")
    command_type: str = setting(
        OneOf("array", "joint_state", "twist", "twist_stamped"), "array", "The command's message."
    )
    command_fields: tuple[str, ...] = setting(
        texts, None, "Where each input goes in that message. By default `NAME/effort`."
    )
    hold_inputs: tuple[str, ...] = setting(
        texts, (), "Inputs that keep their last command in a safe stop, such as positions."
    )
    wait_for_recorder: bool = setting(
        flag, False, "Start only once a recorder has subscribed, or after 30 s."
    )

    @property
    def period_ns(self) -> int:
        return round(self.period * NANOSECONDS)

    def _shared_for(self, problem: Problem) -> dict[str, Any]:
        problem.definition.table.changed(self.parameters)
        period = self.period or problem.sample_time
        if not 1e-6 <= period <= 1e6:
            raise PcmpcError(f"period must be from 1e-6 to 1e6 seconds, not {period}")
        for name in self.hold_inputs:
            if name not in problem.input_names:
                raise unknown("input in hold_inputs:", name, problem.input_names)
        states = _fields("state", self.state_type, self.state_fields, problem)
        inputs = _fields("command", self.command_type, self.command_fields, problem)
        if self.command_type == "joint_state" and JointStateAdapter(inputs).has_gaps:
            raise PcmpcError("command_fields must give every joint the same kinds of value")
        return {"period": period, "state_fields": states, "command_fields": inputs}


def _fields(
    role: str, message: str, given: tuple[str, ...] | None, problem: Problem
) -> tuple[str, ...]:
    names = problem.state_names if role == "state" else problem.input_names
    if given is None and message == "joint_state" and joints_of(problem):
        given = tuple("/".join(name.rsplit(".", 1)) for name in names)
    elif given is None:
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
