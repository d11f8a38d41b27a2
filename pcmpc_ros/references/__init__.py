"""Turns reference messages into values of the model's parameters, with preview."""

from __future__ import annotations

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.references.base import Reference
from pcmpc_ros.references.path import PathToFollow
from pcmpc_ros.references.pose.reference import PoseGoal
from pcmpc_ros.references.setpoint import Setpoint
from pcmpc_ros.references.trajectory import Trajectory
from pcmpc_ros.settings.controller import ControllerSettings


def make_reference(problem: Problem, settings: ControllerSettings) -> Reference:
    if settings.path and settings.reference_type != "path":
        raise PcmpcError("path is set, so reference_type must be 'path'")
    kinds = {
        "array": Setpoint,
        "joint_trajectory": Trajectory,
        "path": PathToFollow,
        "pose": PoseGoal,
    }
    return kinds[settings.reference_type](problem, settings)
