"""The arms of PyPI's example-robot-data, which `make` installs beside Pinocchio and Crocoddyl."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import sympy as sp

from benchmarks.problems import Trial
from pcmpc_ros import Robot

_INSTALLED = "lib/*/site-packages/cmeel.prefix/share/example-robot-data/robots"


def robot_data() -> Path:
    venv = Path(os.environ.get("ROBOTS_VENV", ".venv-robots")).absolute()
    if not (found := list(venv.glob(_INSTALLED))):
        raise SystemExit(f"{venv} has no robots: run `make .venv-robots/.installed`")
    return found[0]


def ur5_file() -> Path:
    return robot_data() / "ur_description" / "urdf" / "ur5_robot.urdf"


def ur5() -> Trial:
    robot, start = Robot.from_urdf(ur5_file()), np.array([0, -1.2, 1.2, -1, -1, 0])
    goal = start + np.array([1, 0.5, -0.6, 0.7, 0.8, 1])
    holding = robot.gravity.subs(dict(zip(robot.positions, goal, strict=True)))
    goals = sp.symbols("goal:6")
    away = robot.positions - sp.Matrix(goals)
    at_end = 100 * away.dot(away) + robot.velocities.dot(robot.velocities)
    pairs = zip(robot.efforts, holding, strict=True)
    effort = sum(((each - still) / robot.bounds[each][1]) ** 2 for each, still in pairs)
    statement = {
        "states": [*robot.positions, *robot.velocities],
        "inputs": robot.efforts,
        "dynamics": [*robot.velocities, *robot.accelerations],
        "stage_cost": at_end + 10 * effort,
        "terminal_cost": at_end,
        "sample_time": 0.02,
        "horizon": 20,
        "parameters": dict(zip(goals, goal, strict=True)),
        "bounds": {each: robot.bounds[each] for each in (*robot.velocities, *robot.efforts)},
    }
    return Trial(statement, [*start, *[0.0] * 6], 60)
