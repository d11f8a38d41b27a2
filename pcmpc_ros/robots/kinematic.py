"""The tracking problem of an arm whose own servos take positions or velocities."""

from __future__ import annotations

import math

import sympy as sp

from pcmpc_ros.robots.tracking import ARRIVAL, Tracking, goal_parameters, units_of, weights_of
from pcmpc_ros.robots.urdf import Joint

_RUN_UP = 0.5  # seconds to the top speed, where no acceleration is stated
_UNSTATED_SPEED = {"rad": 1.0, "m": 0.25}
_SETTLING = 0.1  # seconds in which the last of an error falls to a third
_BANDWIDTH, _MOST_A_PERIOD = 40.0, 1.0  # rad/s, and rad
_PLANNED_BRAKING = 0.8  # of the limit. The rest is for corrections


def top_speed_of(joint: Joint) -> float:
    unstated = _UNSTATED_SPEED["m" if joint.kind == "prismatic" else "rad"]
    return joint.top_speed if math.isfinite(joint.top_speed) else unstated


def assumed_limits(joints: list[Joint]) -> frozenset[str]:
    return frozenset(
        f"{joint.name}.{limit}"
        for joint in joints
        for limit, stated in (
            ("velocity.min", joint.top_speed),
            ("velocity.max", joint.top_speed),
            ("acceleration.max", joint.top_acceleration),
        )
        if not math.isfinite(stated)
    )


def kinematic_statement(joints: list[Joint], sample_time: float) -> Tracking:
    bandwidth = min(_BANDWIDTH, _MOST_A_PERIOD / sample_time)
    settling = max(_SETTLING, 2 * sample_time)
    positions, velocities, inputs, stage, terminal = [], [], [], [], []
    run_outs, braking_times = [], []
    parameters, bounds = dict[sp.Symbol, float](), dict[sp.Symbol, tuple]()
    for joint in joints:
        position, velocity, acceleration = (
            sp.Symbol(f"{joint.name}.{kind}") for kind in ("position", "velocity", "acceleration")
        )
        goals, weights = goal_parameters(joint), weights_of(joint, "acceleration")
        slowest = sp.Symbol(f"{velocity}.min", negative=True)
        fastest, hardest = (sp.Symbol(f"{s}.max", positive=True) for s in (velocity, acceleration))
        top = top_speed_of(joint)
        stated = joint.top_acceleration
        parameters |= goals | dict.fromkeys(weights, 1.0) | {slowest: -top, fastest: top}
        parameters[hardest] = stated if math.isfinite(stated) else top / _RUN_UP
        bounds[position] = tuple(end if math.isfinite(end) else None for end in joint.positions)
        # Whoever lowers only the upper limit means both ways.
        bounds[velocity] = sp.Max(slowest, -fastest), fastest
        bounds[acceleration] = -hardest, hardest

        away, gaining = (own - goal for own, goal in zip((position, velocity), goals, strict=True))
        errors = (away, 1.0), (gaining, settling), (acceleration, bandwidth**-2)
        stage += [w * e**2 * size**2 for w, (e, size) in zip(weights, errors, strict=True)]
        # Braking can take far longer than a plan, which must therefore end where it can begin.
        braking = _PLANNED_BRAKING * hardest
        run_outs.append(gaining * sp.sqrt(settling**2 + (gaining / (2 * braking)) ** 2))
        terminal.append(ARRIVAL * weights[0] * (away + run_outs[-1]) ** 2)
        braking_times.append(fastest / hardest)
        positions.append(position)
        velocities.append(velocity)
        inputs.append(acceleration)
    statement = {
        "states": [*positions, *velocities],
        "inputs": inputs,
        "dynamics": [*velocities, *inputs],
        "stage_cost": sp.Add(*stage),
        "terminal_cost": sp.Add(*terminal),
        "sample_time": sample_time,
        "parameters": parameters,
        "bounds": bounds,
        "angles": [at for at, j in zip(positions, joints, strict=True) if j.kind == "continuous"],
        "units": {n: unit for j in joints for n, unit in units_of(j, "acceleration").items()},
    }
    return Tracking(statement, run_outs, sp.Max(2 * settling, *braking_times))
