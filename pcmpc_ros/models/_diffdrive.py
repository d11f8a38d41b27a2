"""A differential-drive robot, commanded by speed and turn rate, beside a round obstacle."""

import sympy as sp

from pcmpc_ros.problem import Problem


def diffdrive() -> Problem:
    """Follow a moving target pose, and keep `clearance` from the obstacle's centre."""
    x, y, heading, speed, turn = sp.symbols("x y heading speed turn_rate")
    goal = sp.symbols("target_x target_y target_heading target_speed")
    obstacle_x, obstacle_y = sp.symbols("obstacle_x obstacle_y")
    clearance, q_position, q_heading = sp.symbols(
        "clearance position_weight heading_weight", nonnegative=True
    )
    speed_weight, turn_weight = sp.symbols("speed_weight turn_weight", positive=True)
    state_cost = q_position * ((x - goal[0]) ** 2 + (y - goal[1]) ** 2)
    state_cost += 2 * q_heading * (1 - sp.cos(heading - goal[2]))
    return Problem(
        states=[x, y, heading],
        inputs=[speed, turn],
        dynamics=[speed * sp.cos(heading), speed * sp.sin(heading), turn],
        stage_cost=state_cost + speed_weight * (speed - goal[3]) ** 2 + turn_weight * turn**2,
        terminal_cost=5 * state_cost,
        sample_time=0.1,
        horizon=30,
        parameters={
            **dict.fromkeys(goal, 0.0),
            **{obstacle_x: 2.0, obstacle_y: 0.1, clearance: 0.4},
            **{q_position: 10.0, q_heading: 1.0, speed_weight: 1.0, turn_weight: 0.5},
        },
        bounds={speed: (-0.3, 0.8), turn: (-1.5, 1.5)},
        rate_limits={speed: 1.0, turn: 4.0},
        constraints=[(x - obstacle_x) ** 2 + (y - obstacle_y) ** 2 >= clearance**2],
        angles=[heading],
        units={x: "m", y: "m", heading: "rad", speed: "m/s", turn: "rad/s"},
    )
