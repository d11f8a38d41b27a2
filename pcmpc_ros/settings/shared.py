"""The parameters that the controller and the simulator share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.messages.adapters import (
    NANOSECONDS,
    STEERING,
    ImuAdapter,
    JointStateAdapter,
    OdometryAdapter,
    make_adapter,
)
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import (
    GRAVITY_SHARE,
    INTERFACES,
    field_of,
    interface_of,
    is_arm,
    is_servo,
    joints_of,
)
from pcmpc_ros.problem.readings import expressions_of
from pcmpc_ros.robots.tool_cost import TOOL_WEIGHTS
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
from pcmpc_ros.settings.quantities import (
    STREAM,
    WHEELBASE,
    check_limits,
    command_names,
    is_car,
    require_fitting_topic,
    require_interface,
    require_offered,
    require_same_quantities,
    tag_complaint,
)
from pcmpc_ros.settings.sensors import STATE_TYPES, Sensor, further_sensors


@dataclass(frozen=True)
class SharedSettings:
    """What the controller and the plant must agree on."""

    model: str = setting(
        text,
        "",
        "A shipped name, `module:attribute`, `file.py:attribute`, a `.urdf` or `.xacro` file, or "
        "`robot_description` for the URDF on that topic. Required.",
    )
    parameters: dict[str, Any] = group(
        "The value of one of the model's parameters or limits. It can change while running."
    )
    period: float = setting(
        positive_number, None, "Seconds between ticks. By default, the model's sample time."
    )
    horizon: int = setting(count(1), None, "For a URDF, the periods in a plan. By default 20.")
    locked_joints: tuple[str, ...] = setting(
        texts, (), "For a URDF, the joints that stay still: `NAME`, or `NAME=POSITION`."
    )
    xacro_arguments: tuple[str, ...] = setting(texts, (), "For a `.xacro`, each `name:=value`.")
    joint_limits_file: str = setting(text, "", "For a URDF, MoveIt's `joint_limits.yaml`.")
    tool_link: str = setting(text, "", "For a URDF, the link that [follows a pose](poses.md).")
    spheres: tuple[str, ...] = setting(
        texts, (), "For a URDF, the names of [spheres to keep clear of](poses.md#obstacles)."
    )
    planes: tuple[str, ...] = setting(texts, (), "The same, of planes.")
    command_interface: str = setting(
        OneOf(*INTERFACES),
        None,
        "For a URDF, [what the driver takes](arm.md). By default `effort`.",
    )
    driver_cancels_gravity: bool = setting(
        flag, False, "For a URDF, whether torques leave out the links' weight."
    )
    state_topic: str = setting(topic, "state", "Where the state arrives.")
    state_type: str = setting(STATE_TYPES, "joint_state", "The state's message.")
    state_fields: tuple[str, ...] = setting(
        texts,
        None,
        "Where each reading is in that message. By default `NAME/position`, or a robot's own.",
    )
    measured: tuple[str, ...] = setting(
        texts, (), "The states and outputs in that message. By default, the states in no other."
    )
    sensors: dict[str, Any] = group("A [further topic](estimation.md#several-sensors) to read.")
    command_topic: str = setting(topic, "command", "Where commands go.")
    command_type: str = setting(
        OneOf("array", "joint_state", "twist", "twist_stamped", "ackermann", STREAM),
        "array",
        "The command's message.",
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

    def state_sensors(self, problem: Problem) -> list[Sensor]:
        """The one on `state_topic`, then the others."""
        timeout = getattr(self, "state_timeout", 0.0)
        others = further_sensors(self.sensors, timeout)
        elsewhere = {name for sensor in others for name in sensor.measured}
        own = self.measured or tuple(n for n in problem.state_names if n not in elsewhere)
        main = Sensor("state", self.state_topic, self.state_type, own, self.state_fields, timeout)
        return [main, *others]

    def readings(self, problem: Problem) -> tuple[str, ...]:
        return tuple(name for sensor in self.state_sensors(problem) for name in sensor.measured)

    def fields_of_states(self, problem: Problem) -> tuple[str, ...]:
        """Each state's field, or "" for one that is not measured."""
        sensors = reversed(self.state_sensors(problem))
        fields = {n: f for s in sensors for n, f in zip(s.measured, s.fields, strict=True)}
        return tuple(fields.get(name, "") for name in problem.state_names)

    def _shared_for(self, problem: Problem) -> dict[str, Any]:
        problem.definition.table.changed(parameters := self._parameters_for(problem))
        period = self.period or problem.sample_time
        if not 1e-6 <= period <= 1e6:
            raise PcmpcError(f"period must be from 1e-6 to 1e6 seconds, not {period}")
        for name in self.hold_inputs:
            if name not in problem.input_names:
                raise unknown("input in hold_inputs:", name, problem.input_names)
        main, *others = sensors = self.state_sensors(problem)
        expressions_of(problem, self.readings(problem))
        if not main.measured or len({each.topic for each in sensors}) < len(sensors):
            raise PcmpcError("state_topic and each sensor need a topic and readings of their own")
        for sensor in others:
            _check_fields(
                f"sensors.{sensor.name}.fields", sensor.type, sensor.fields, sensor.measured
            )
        states = self.state_fields or _default_fields("state", main.type, main.measured, problem)
        _check_fields("state_fields", main.type, states, main.measured)
        if main.type == "joint_state":
            require_same_quantities("state_fields", states, main.measured, joints_of(problem))
        return {
            "period": period,
            "state_fields": states,
            "command_fields": self._command_fields_for(problem),
            "parameters": parameters,
        }

    def _command_fields_for(self, problem: Problem) -> tuple[str, ...]:
        require_interface(problem, self.command_interface, self.command_type)
        # A trajectory names its joints as a joint state does.
        message = "joint_state" if self.command_type == STREAM else self.command_type
        names = command_names(problem)
        fields = self.command_fields or _default_fields("command", message, names, problem)
        if not self.command_fields and message.startswith("twist") and is_car(problem):
            wheelbase = np.ravel({**problem.parameters, **self.parameters}[WHEELBASE])[0]
            fields = "linear/x", f"{STEERING}{wheelbase}"
        _check_fields("command_fields", message, fields, names)
        require_same_quantities("command_fields", fields, names, joints_of(problem))
        if message == "joint_state" and JointStateAdapter(fields).has_gaps:
            raise PcmpcError("command_fields must give every joint the same kinds of value")
        if message == "array" and joints_of(problem):
            require_fitting_topic(self.command_topic, interface_of(problem) or "effort")
        if self.command_interface or is_servo(problem):
            require_offered(problem, self.command_type)
        elif complaint := tag_complaint(problem, self.command_type):
            # A file of release 0.2 still runs on a simulator. On the wall clock, the node refuses.
            warnings.warn(complaint, stacklevel=1)
        return fields

    def _parameters_for(self, problem: Problem) -> dict[str, Any]:
        """A joint can be locked without taking its limits out of the file."""
        arm = problem.definition.arm
        locked = set(arm.joints) - set(joints_of(problem)) if arm else ()
        own = {
            name: value
            for name, value in self.parameters.items()
            if not (name.endswith((".min", ".max")) and name.rsplit(".", 2)[0] in locked)
        }
        if arm:
            check_limits(problem, own)
        if TOOL_WEIGHTS[0] in problem.parameters and arm:  # a node holds and watches by joint goals
            joints = (f"{joint}.position_weight" for joint in joints_of(problem))
            own = {**dict.fromkeys(TOOL_WEIGHTS, 0.0), **dict.fromkeys(joints, 1.0), **own}
        if not self.driver_cancels_gravity or is_servo(problem):  # a servo bears its own weight
            return own
        if not is_arm(problem):
            raise PcmpcError("driver_cancels_gravity is only for a URDF's tracking problem")
        return {**own, GRAVITY_SHARE: 1.0}


def _check_fields(where: str, message: str, given: Sequence[str], names: Sequence[str]) -> None:
    if len(given) != len(names):
        raise PcmpcError(
            f"{where} needs {len(names)} entries ({', '.join(names)}), but has {len(given)}"
        )
    if len(set(given)) != len(given):
        raise PcmpcError(f"{where} names a field twice: {', '.join(given)}")
    try:
        make_adapter(message, given)
    except PcmpcError as error:
        raise PcmpcError(f"{where}: {error}") from None


def _default_fields(
    role: str, message: str, names: Sequence[str], problem: Problem
) -> tuple[str, ...]:
    if message == "joint_state" and joints_of(problem):
        return tuple(map(field_of, names))
    if message == "joint_state":
        return tuple(f"{name}/{'position' if role == 'state' else 'effort'}" for name in names)
    if message in ("odometry", "pose", "pose_with_covariance", "imu"):
        fields = tuple("yaw" if name in ("heading", "theta") else name for name in names)
        return fields if set(fields) <= {*OdometryAdapter.FIELDS, *ImuAdapter.FIELDS} else ()
    if message == "ackermann":
        return ("speed", "steering_angle") if len(names) == 2 else ()
    if message in ("array", "float"):
        return tuple(names) if message == "array" else ("data",)
    return ("linear/x", "angular/z") if len(names) == 2 else ()
