"""A pendulum on a motor. Replace it with your own plant."""

import sympy as sp

from pcmpc_ros import Problem

angle, rate, torque, goal = sp.symbols("angle rate torque goal")
weight = sp.Symbol("weight", positive=True)

problem = Problem(
    states=[angle, rate],
    inputs=[torque],
    dynamics=[rate, torque - 9.81 * sp.sin(angle) - 0.1 * rate],
    stage_cost=weight * (angle - goal) ** 2 + rate**2 + 0.1 * (torque - 9.81 * sp.sin(goal)) ** 2,
    terminal_cost=weight * (angle - goal) ** 2 + rate**2,
    sample_time=0.02,
    horizon=40,
    parameters={goal: 1.0, weight: 50.0},  # these can change while it runs
    bounds={torque: (-12, 12)},
    units={angle: "rad", rate: "rad/s", torque: "N m"},
)
