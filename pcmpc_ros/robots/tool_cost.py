"""A cost that draws an arm's tool to a pose, for those who step a Controller themselves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy as sp

from pcmpc_ros.graph.expressions import expressions
from pcmpc_ros.graph.node import variable
from pcmpc_ros.robots.dynamics import Dynamics
from pcmpc_ros.robots.geometry import rotation_from_quaternion
from pcmpc_ros.robots.tracking import ARRIVAL
from pcmpc_ros.robots.urdf import Joint

TOOL_WEIGHTS = ("tool.position_weight", "tool.orientation_weight")
_LEVER = 0.5  # metres that count like a radian
#: Over a joint's error. The joints' speeds cost too, and near a singularity they move it little.
TOOL_EMPHASIS = 20.0
_END_STOP_PRICE = 1e3 * TOOL_EMPHASIS  # of a radian, at each stage
_FOR_FEW_JOINTS = 1e-4  # the orientation's weight, so that position comes first


def drawing_the_tool(
    tool: str, start: np.ndarray, joints: int, graph: Dynamics, symbols: dict, run_outs: list
) -> dict[str, Any]:
    """`start` is its first pose, as x, y, z and a quaternion. `joints` counts those that move it.

    The end of the plan is judged where the arm would come to rest: `run_outs` further on.
    """
    values = dict(zip(("x", "y", "z", "qx", "qy", "qz", "qw"), start.tolist(), strict=True))
    named = {variable(f"tool_{key}"): sp.Symbol(f"tool.{key}") for key in values}
    goal, (rotation, place) = np.array(list(named)), graph.pose_of(tool)
    errors = (place - goal[:3]) / _LEVER, rotation - rotation_from_quaternion(*goal[3:])
    squares = TOOL_EMPHASIS * (errors[0] ** 2).sum(), TOOL_EMPHASIS / 2 * (errors[1] ** 2).sum()
    weights = [sp.Symbol(name, nonnegative=True) for name in TOOL_WEIGHTS]

    def cost(shifts: list) -> sp.Expr:
        moved = {at: symbols[at] + by for at, by in zip(graph.positions, shifts, strict=True)}
        terms = zip(weights, expressions(squares, moved | named), strict=True)
        return sp.Add(*(sp.Mul(*pair, evaluate=False) for pair in terms), evaluate=False)

    parameters = dict(zip(named.values(), values.values(), strict=True))
    parameters |= {weights[0]: 1.0, weights[1]: 1.0 if joints >= 6 else _FOR_FEW_JOINTS}
    return {
        "parameters": parameters,
        "stage_cost": cost([0] * len(run_outs)),
        "terminal_cost": sp.Mul(ARRIVAL, cost(run_outs), evaluate=False),
        "units": {f"tool.{axis}": "m" for axis in "xyz"},
    }


def braking_for_end_stops(joints: list[Joint], run_outs: list) -> dict[str, Any]:
    """A pose can pull a joint at its limit, which a plan of a servo would see too late."""
    parameters, bounds, constraints = dict[sp.Symbol, float](), {}, {}
    for joint, run_out in zip(joints, run_outs, strict=True):
        if all(map(math.isfinite, joint.positions)):
            position = sp.Symbol(f"{joint.name}.position")
            lowest, highest = (sp.Symbol(f"{position}.{end}") for end in ("min", "max"))
            bounds[position] = lowest, highest
            parameters |= dict(zip((lowest, highest), joint.positions, strict=True))
            for rule in (position + run_out >= lowest, position + run_out <= highest):
                constraints[rule] = _END_STOP_PRICE
    return {"parameters": parameters, "bounds": bounds, "soft_constraints": constraints}
