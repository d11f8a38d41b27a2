"""The cost and the integrator of a robot's tracking problem, chosen from its own inertia."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pcmpc_ros.problem.joints import bandwidth_at
from pcmpc_ros.robots.urdf import Joint

ARRIVAL = 50.0  # stages that a plan's end counts for, where it is judged by where it would stop


class Tracking(NamedTuple):
    statement: dict[str, Any]  # a Problem's arguments
    run_outs: list[sp.Expr]  # how much further each joint goes, if it stops as it usually does
    braking_time: Any  # seconds from the top speed to rest

    def add(self, part: dict[str, Any]) -> None:
        for key, value in part.items():
            if isinstance(value, dict):
                self.statement[key] = {**self.statement.get(key, {}), **value}
            else:
                self.statement[key] = sp.Add(self.statement[key], value, evaluate=False)


def goal_parameters(joint: Joint) -> dict[sp.Symbol, float]:
    goal, speed_goal = (sp.Symbol(f"{joint.name}.{kind}") for kind in ("goal", "velocity_goal"))
    return {goal: float(np.clip(0.0, *joint.positions)), speed_goal: 0.0}


def weights_of(joint: Joint, command: str) -> tuple[sp.Symbol, ...]:
    return (
        sp.Symbol(f"{joint.name}.position_weight", nonnegative=True),
        sp.Symbol(f"{joint.name}.velocity_weight", nonnegative=True),
        sp.Symbol(f"{joint.name}.{command}_weight", positive=True),
    )


def units_of(joint: Joint, command: str) -> dict[str, str]:
    length, load = ("m", "N") if joint.kind == "prismatic" else ("rad", "N m")
    units = {"position": length, "goal": length}
    units |= dict.fromkeys(("velocity", "velocity_goal"), f"{length}/s")
    units[command] = load if command == "effort" else f"{length}/s²"
    return {f"{joint.name}.{kind}": unit for kind, unit in units.items()}


def tracking_statement(
    joints: list[Joint],
    inertias: np.ndarray,
    deflections: Callable[[list[sp.Symbol], float], list[sp.Expr]],
    sample_time: float,
) -> dict[str, Any]:
    """With weights of one, every mode answers at the same bandwidth, however heavy it is."""
    bandwidth = bandwidth_at(sample_time)
    damping = np.array([joint.damping for joint in joints])
    fastest_mode = np.abs(np.linalg.eigvals(np.linalg.inv(inertias) * damping)).max()

    goals = [sp.Symbol(f"{joint.name}.goal") for joint in joints]
    stage, terminal, angles = [], [], []
    parameters, units = dict[sp.Symbol, float](), dict[str, str]()
    for joint, goal, pushed in zip(joints, goals, deflections(goals, bandwidth), strict=True):
        position, velocity, speed_goal = (
            sp.Symbol(f"{joint.name}.{kind}") for kind in ("position", "velocity", "velocity_goal")
        )
        weights = weights_of(joint, "effort")
        parameters |= goal_parameters(joint) | dict.fromkeys(weights, 1.0)
        errors = position - goal, velocity - speed_goal, pushed
        stage += [
            weight * sp.Pow(error, 2, evaluate=False) / size**2
            for weight, error, size in zip(weights, errors, (1, bandwidth, 1), strict=True)
        ]
        to_go = _cost_to_go(weights, errors[0], errors[1] / bandwidth)
        terminal.append(to_go / (bandwidth * sample_time))
        units |= units_of(joint, "effort")
        if joint.kind == "continuous":
            angles.append(position)
    return {
        "stage_cost": sp.Add(*stage, evaluate=False),
        "terminal_cost": sp.Add(*terminal),
        "sample_time": sample_time,
        "integrator": "implicit" if fastest_mode * sample_time > 1 else "rk4",
        "parameters": parameters,
        "angles": angles,
        "units": units,
    }


def _cost_to_go(weights: tuple[sp.Symbol, ...], away: sp.Expr, speed: sp.Expr) -> sp.Expr:
    """Of a double integrator under its best linear feedback, so that a short horizon will do."""
    of_position, of_speed, of_effort = weights
    mixed = sp.sqrt(of_position * of_effort)
    root = sp.sqrt((of_speed + 2 * mixed) / of_effort)
    return root * (mixed * away**2 + of_effort * speed**2) + 2 * mixed * away * speed
