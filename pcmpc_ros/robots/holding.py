"""A stock controller of ros2_control that holds a torque-driven arm once ours has stopped."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.joints import joints_of

HOLDING = "holding_controller"
TRAJECTORY_PLUGIN = "joint_trajectory_controller/JointTrajectoryController"
_POSES = 40  # drawn within the limits, since the inertia depends on the pose
_DAMPED_A_CYCLE = 0.7  # of the quickest mode's speed. From 1 on, one cycle's delay makes it shake
_STIFFEST, _CYCLES = 40.0, 10  # spring over damper in rad/s, and at least so many cycles a radian


def is_held_by_efforts(problem: Problem) -> bool:
    """Or else by the driver's own servo, where the URDF offers one."""
    arm = problem.definition.arm
    return bool(arm and any("position" not in arm.offered.get(j, ()) for j in joints_of(problem)))


def holding_parameters(problem: Problem, values: np.ndarray, rate: float) -> dict[str, Any]:
    """By efforts, it is a spring and a damper, and is told the torques that bear the weight.

    An integral would make it unstable on a joint that is much heavier than the URDF says.
    """
    joints = joints_of(problem)
    if not is_held_by_efforts(problem):
        return {
            "joints": joints,
            "command_interfaces": ["position"],
            "state_interfaces": ["position"],
        }
    spring, gains = min(_STIFFEST, rate / _CYCLES), {}
    dampers = _dampers(problem, values, rate)
    efforts = problem.definition.table.limits[:2, -len(joints) :, 0]
    for joint, damper, ends in zip(joints, dampers, efforts.T.tolist(), strict=True):
        gains[joint] = {"p": float(f"{spring * damper:.3g}"), "d": float(f"{damper:.3g}")}
        if np.isfinite(ends).all():
            gains[joint] |= {"u_clamp_min": ends[0], "u_clamp_max": ends[1]}
    return {
        "joints": joints,
        "command_interfaces": ["effort"],
        "state_interfaces": ["position", "velocity"],
        # These two let it take those torques in a point that names no position.
        "allow_integration_in_goal_trajectories": True,
        "interpolate_from_desired_state": True,
        "gains": gains,
    }


def _dampers(problem: Problem, values: np.ndarray, rate: float) -> np.ndarray:
    """In proportion to each joint's least inertia, and as high as every pose bears."""
    model, count = PointModel(problem), len(problem.inputs)
    lower, upper = problem.definition.table.limits[:2, :count, 0].clip(-np.pi, np.pi)
    mobilities = []
    for pose in np.random.default_rng(0).uniform(lower, upper, (_POSES, count)):
        efforts = np.eye(count + 1, count)  # the last is none
        slopes = np.array(
            [model.dynamics(np.append(pose, 0 * pose), each, values) for each in efforts]
        )
        mobilities.append((slopes[:-1] - slopes[-1])[:, count:])
    inertias = 1 / np.einsum("kii->ki", mobilities).max(axis=0)
    quickest = np.abs(np.linalg.eigvals(np.array(mobilities) * inertias)).max()
    return inertias * _DAMPED_A_CYCLE * rate / quickest
