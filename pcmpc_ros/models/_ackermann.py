"""A car, commanded by speed and steering angle. Its pose is that of the rear axle's middle."""

import sympy as sp

from pcmpc_ros.problem import Problem


def ackermann() -> Problem:
    """Follow a moving target pose, forwards or in reverse. The defaults are a 1:10 model's."""
    x, y, heading, speed, steering = sp.symbols("x y heading speed steering_angle")
    goal = sp.symbols("target_x target_y target_heading target_speed")
    q_position, q_heading = sp.symbols("position_weight heading_weight", nonnegative=True)
    wheelbase, speed_weight, turning_weight, response = sp.symbols(
        "wheelbase speed_weight steering_rate_weight response_time", positive=True
    )
    state_cost = q_position * ((x - goal[0]) ** 2 + (y - goal[1]) ** 2)
    state_cost += 2 * q_heading * (1 - sp.cos(heading - goal[2]))
    # At rest, nothing else says where the wheels should point.
    centring = 0.01 * steering**2
    # The faster it goes, the more a turn of the wheels throws it aside. With that jerk charged
    # for, it answers in response_time at any size and speed, which leaves room for a steering lag.
    for_jerk = q_position * (response**3 * goal[3] ** 2 / wheelbase) ** 2
    return Problem(
        states=[x, y, heading],
        inputs=[speed, steering],
        dynamics=[
            speed * sp.cos(heading),
            speed * sp.sin(heading),
            speed * sp.tan(steering) / wheelbase,
        ],
        stage_cost=state_cost + speed_weight * (speed - goal[3]) ** 2 + centring,
        terminal_cost=5 * state_cost,
        sample_time=0.1,
        horizon=30,
        parameters={
            **dict.fromkeys(goal, 0.0),
            **{wheelbase: 0.33, q_position: 30.0, q_heading: 3.0},
            **{speed_weight: 1.0, turning_weight: 0.02, response: 0.65},
        },
        bounds={speed: (-0.6, 1.0), steering: (-0.5, 0.5)},
        rate_limits={speed: 1.0, steering: 1.5},
        rate_weights={steering: turning_weight + for_jerk},
        angles=[heading],
        units={x: "m", y: "m", heading: "rad", speed: "m/s", steering: "rad", wheelbase: "m"}
        | {response: "s"},
    )
