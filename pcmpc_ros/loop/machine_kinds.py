"""Chooses what the pilot drives: a servo, a torque-driven arm, or any other machine."""

from __future__ import annotations

from pcmpc_ros.loop.arm.arm import Arm
from pcmpc_ros.loop.machine import Machine
from pcmpc_ros.loop.servo.servo import Servo
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm, is_servo
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.solver.controller import Controller


def machine_for(
    problem: Problem, settings: ControllerSettings, solver: Controller, is_judging: bool
) -> Machine:
    if is_servo(problem):
        return Servo(problem, settings, solver, is_judging)
    if is_arm(problem):
        return Arm(problem, settings, solver, is_judging)
    return Machine(problem, settings, solver)
