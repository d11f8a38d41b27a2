"""Problems whose parameters move at every step: goals that swing, and a robot that trots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from benchmarks.problems import Trial, weighted

_SWING = 80  # steps, there and back


def swinging(trial: Trial, rests: Mapping[str, float], amplitudes: Mapping[str, float]) -> Trial:
    """Each of these goals follows a sine round its value at rest, with a preview."""
    stages = np.arange(trial.steps + trial.statement["horizon"] + 1)
    courses = {
        name: rests[name] + amplitude * np.sin(2 * np.pi * stages / _SWING + phase)
        for phase, (name, amplitude) in enumerate(amplitudes.items())
    }
    return replace(trial, courses=courses, ipopt_cost=None)


def quadruped() -> Trial:
    """One rigid body of 43 kg that trots at 0.8 m/s, after Di Carlo and others (2018).

    Its contacts and footholds are previews. A foot in the air may bear no force.
    """
    tilt, place, spin, speed = (sp.Matrix(sp.symbols(f"{name}:3")) for name in "tpwv")
    forces = [sp.Matrix(sp.symbols(f"f{leg}_:3")) for leg in range(4)]
    contacts, feet, goal = sp.symbols("on:4"), sp.symbols("foot:4"), sp.Symbol("goal")
    hips = [(ahead, aside) for ahead in (0.3, -0.3) for aside in (0.13, -0.13)]
    roll, pitch, yaw = tilt
    to_body = (sp.rot_axis3(-yaw) * sp.rot_axis2(-pitch) * sp.rot_axis1(-roll)).T
    inertia, moment, push = sp.diag(0.41, 2.1, 2.1), sp.zeros(3, 1), sp.zeros(3, 1)
    for foot, (_, aside), force in zip(feet, hips, forces, strict=True):
        moment, push = moment + (sp.Matrix([foot, aside, 0]) - place).cross(force), push + force
    turning = (spin[1] * sp.sin(roll) + spin[2] * sp.cos(roll)) / sp.cos(pitch)
    pitching = spin[1] * sp.cos(roll) - spin[2] * sp.sin(roll)
    errors = [*tilt, *(place - sp.Matrix([goal, 0, 0.45])), *spin, speed[0] - 0.8, *speed[1:]]
    away = weighted(errors, [25, 25, 10, 20, 20, 50, 0.1, 0.1, 0.3, 0.2, 0.2, 0.1])
    inputs = [each for force in forces for each in force]
    grip = [side * f[axis] <= 0.6 * f[2] for f in forces for axis in (0, 1) for side in (1, -1)]

    stages, stride = np.arange(61), 0.8 * 0.04
    courses = {"goal": stride * stages}
    for leg, (ahead, _) in enumerate(hips):
        courses[f"on{leg}"] = 1.0 - (stages // 5 + (leg in (1, 2))) % 2
        courses[f"foot{leg}"] = ahead + stride * (stages - stages % 5 + 2.5)
    statement = {
        "states": [*tilt, *place, *spin, *speed],
        "inputs": inputs,
        "dynamics": [
            *(spin[0] + turning * sp.sin(pitch), pitching, turning),
            *speed,
            *(inertia.inv() * (to_body * moment - spin.cross(inertia * spin))),
            *(push / 43 - sp.Matrix([0, 0, 9.81])),
        ],
        "stage_cost": away + weighted(inputs, [1e-6] * 12),
        "terminal_cost": away,
        "sample_time": 0.04,
        "horizon": 10,
        "parameters": {each: courses[each.name][0] for each in (goal, *contacts, *feet)},
        "bounds": {force[2]: (0, None) for force in forces},
        "constraints": grip + [f[2] <= 666 * on for f, on in zip(forces, contacts, strict=True)],
    }
    start = [0.05, -0.05, 0.1, 0, 0, 0.42, 0, 0, 0, 0.6, 0.1, 0]
    return Trial(statement, start, 50, 6.715566, courses=courses)
