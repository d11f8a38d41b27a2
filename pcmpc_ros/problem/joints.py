"""Recognises a problem whose states and inputs are a Robot's symbols."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.problem.statement import Problem

_FASTEST = 15.0  # rad/s. Real drives and their delays bear little more
_MOST_A_PERIOD = 0.2  # rad
_METRES_A_RADIAN = 0.25  # about what a link's end travels
INTERFACES = ("effort", "position", "velocity")
GRAVITY_SHARE, PAYLOAD = "driver.gravity_share", "payload.mass"


def joints_of(problem: Problem) -> list[str]:
    """In the order of the inputs. Empty for any other problem."""
    ending = ".acceleration" if is_servo(problem) else ".effort"
    joints = [name.removesuffix(ending) for name in problem.input_names]
    states = {f"{joint}.{kind}" for joint in joints for kind in ("position", "velocity")}
    are_of_joints = all(name.endswith(ending) for name in problem.input_names)
    return joints if are_of_joints and states == set(problem.state_names) else []


def field_of(name: str) -> str:
    """JOINT/KIND, as in a message or an interface, for a symbol's JOINT.KIND."""
    return "/".join(name.rsplit(".", 1))


def joint_goals(problem: Problem) -> dict[str, str]:
    """The parameters that a tracking problem follows, each with its field in a trajectory."""
    fields = {
        f"{joint}.{goal}": f"{joint}/{kind}"
        for goal, kind in (("goal", "position"), ("velocity_goal", "velocity"))
        for joint in joints_of(problem)
    }
    return fields if fields.keys() <= problem.parameters.keys() else {}


def goal_rows(problem: Problem) -> list[list[int]]:
    """Where an arm's position goals are in the table, and its velocity goals."""
    rows, joints = problem.definition.table.rows, joints_of(problem)
    return [[rows[f"{joint}.{kind}"] for joint in joints] for kind in ("goal", "velocity_goal")]


def is_arm(problem: Problem) -> bool:
    """Whether it is a URDF's own tracking problem, whose form the supervisor can rely on."""
    return problem.definition.arm is not None


def interface_of(problem: Problem) -> str:
    """What an arm's driver takes. Empty for any other problem."""
    return problem.definition.arm.interface if problem.definition.arm else ""


def is_servo(problem: Problem) -> bool:
    """Whether its inputs are accelerations, and what goes out is the motion that they make."""
    return interface_of(problem) in ("position", "velocity")


def bandwidth_at(sample_time: float) -> float:
    """In rad/s: how quickly a tracking problem answers, with weights of one."""
    return min(_FASTEST, _MOST_A_PERIOD / sample_time)


def radians_of(problem: Problem) -> np.ndarray:
    """For each joint, the travel that counts like one radian, so that one threshold fits all."""
    lower, upper = problem.definition.table.limits[:2, : len(problem.inputs), 0]
    units = [problem.definition.units.get(f"{joint}.position") for joint in joints_of(problem)]
    stroke = np.where(upper > lower, np.minimum(upper - lower, _METRES_A_RADIAN), _METRES_A_RADIAN)
    return np.where([unit == "m" for unit in units], stroke, 1.0)


def nearest_turn(angle: Any, here: Any) -> Any:
    """The whole turns, in radians, that bring the angle nearest to here."""
    return math.tau * np.round((here - angle) / math.tau)


def turns_for_goal(goal: float, here: float) -> float:
    """A goal within ±π names a direction. One beyond that comes from someone who counts turns."""
    return float(nearest_turn(goal, here)) if abs(goal) <= math.pi else 0.0
