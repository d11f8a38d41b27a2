"""A six-joint arm, driven by torque, from the URDF beside this file."""

from pathlib import Path

from pcmpc_ros.problem import Problem
from pcmpc_ros.robots.robot import Robot

URDF = Path(__file__).with_name("arm.urdf")


def arm() -> Problem:
    return Robot.from_urdf(URDF).tracking_problem()
