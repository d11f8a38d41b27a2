"""Sees to it that an arm is never sent one quantity as another."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import INTERFACES, interface_of, is_servo, joints_of

STREAM = "joint_trajectory"
WHEELBASE = "wheelbase"
_KINDS = (*INTERFACES, "acceleration")
_OUTWARDS = {"min": -1, "max": 1}
_ROUNDED = 1e-3  # by which a limit that was copied from the description may pass it


def interface_asked_by(stated: str | None, command_type: str) -> str:
    if command_type == STREAM and stated not in (None, "position"):
        raise PcmpcError(
            f"command_type {STREAM} sends positions, but command_interface is {stated}"
        )
    return stated or ("position" if command_type == STREAM else "effort")


def is_car(problem: Problem) -> bool:
    return problem.input_names == ("speed", "steering_angle") and WHEELBASE in problem.parameters


def command_names(problem: Problem) -> tuple[str, ...]:
    """Of the values that go to the driver."""
    if is_servo(problem):
        return tuple(f"{joint}.{interface_of(problem)}" for joint in joints_of(problem))
    return problem.input_names


def require_interface(problem: Problem, stated: str | None, command_type: str) -> None:
    """A model in Python has made its own choice, with which the settings must agree."""
    asked, own = interface_asked_by(stated, command_type), interface_of(problem)
    if not own and asked != "effort":
        raise PcmpcError(
            f"only a URDF's tracking problem can send {asked} commands by command_interface or "
            f"as a {STREAM}. Any other model sends its inputs as they are"
        )
    if own and own != asked and (stated or command_type == STREAM):
        raise PcmpcError(f"the settings ask for {asked} commands, but the model gives {own} ones")
    if own and command_type.startswith(("twist", "ackermann")):
        raise PcmpcError(f"an arm's commands cannot go in a {command_type}")


def check_limits(problem: Problem, given: Mapping[str, Any]) -> None:
    """Of a parameter file for an arm."""
    for name in given:
        is_known = name in problem.definition.table.rows
        if name.endswith(".acceleration.max") and not (is_known or is_servo(problem)):
            raise PcmpcError(
                f"{name} is only for positions or velocities, and torques would be sent. "
                "Set command_interface or command_type"
            )
    if complaint := wider_limits(problem, given):
        warnings.warn(complaint, stacklevel=1)


def wider_limits(problem: Problem, given: Mapping[str, Any]) -> str:
    """The user's limits win over an arm's own, but should not do so unnoticed."""
    arm, table, wider = problem.definition.arm, problem.definition.table, []
    for name, value in given.items():
        outwards = _OUTWARDS.get(name.rpartition(".")[2])
        if arm and outwards and name in table.rows and name not in arm.assumed_limits:
            own = table.values[table.rows[name], 0]
            if (outwards * (numbers_in(f"parameter {name!r}", value) - own) > _ROUNDED).any():
                wider.append(f"{name} (it has {own:g})")
    return f"these allow more than the robot's description: {', '.join(wider)}" if wider else ""


def require_same_quantities(
    where: str, fields: Sequence[str], names: Sequence[str], joints: Sequence[str]
) -> None:
    """A field may give a joint another name, but not another joint's, or another quantity."""
    for field, name in zip(fields, names, strict=True):
        joint, _, kind = name.rpartition(".")
        found = re.fullmatch(rf"(.*)[./]({'|'.join(_KINDS)})", field)
        their_joint, their_kind = found.groups() if found else (field, kind)
        if joint not in joints or kind not in _KINDS:
            continue
        if their_kind != kind:
            cure = "Set command_interface" if where == "command_fields" else "Mend the order"
            raise PcmpcError(f"{where} has {field} for {name}, which is no {their_kind}. {cure}")
        if their_joint in joints and their_joint != joint:
            raise PcmpcError(
                f"{where} has {field} for {name}. The order must be {', '.join(names)}"
            )


def require_fitting_topic(topic: str, interface: str) -> None:
    """An array has no units, so the name of a ros2_control controller is all there is to go by."""
    found = re.search(r"(\w*controller\w*)/commands$", topic)
    named = set(found[1].split("_")) & set(INTERFACES) if found else set()
    if named and interface not in named:
        raise PcmpcError(
            f"command_topic is {topic}, which seems to take {min(named)} commands, but {interface} "
            "ones would go there. Set command_interface, or rename that controller"
        )


def require_offered(problem: Problem, command_type: str) -> None:
    if complaint := tag_complaint(problem, command_type):
        raise PcmpcError(complaint)


def tag_complaint(problem: Problem, command_type: str) -> str:
    """Why the URDF's <ros2_control> tag says that the driver cannot take these commands."""
    arm = problem.definition.arm
    if arm is None or not arm.offered:
        return ""
    joints = joints_of(problem)
    # A trajectory controller can close its own loop over any interface.
    wanted = set(INTERFACES) if command_type == STREAM else {arm.interface}
    lacking = [joint for joint in joints if not wanted & set(arm.offered.get(joint, ()))]
    if not lacking:
        return ""
    others = [k for k in INTERFACES if all(k in arm.offered.get(joint, ()) for joint in lacking)]
    cure = f"Set command_interface to {' or '.join(others)}, or list" if others else "List"
    return (
        f"the URDF's <ros2_control> tag offers no {arm.interface} command for "
        f"{', '.join(lacking)}. {cure} such joints in locked_joints"
    )
