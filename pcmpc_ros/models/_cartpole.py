"""A pendulum on a cart, with a limited force. The angle is zero upright."""

import sympy as sp

from pcmpc_ros.problem import Problem


def cartpole() -> Problem:
    """Swing the pole up and balance it, with the cart at `target`."""
    position, angle, velocity, rate = sp.symbols("position angle velocity angular_velocity")
    force, target = sp.symbols("force target")
    cart, pole, length, g = sp.symbols("cart_mass pole_mass length gravity", positive=True)
    q_position, q_angle = sp.symbols("position_weight angle_weight", nonnegative=True)
    q_speed, force_weight = sp.symbols("speed_weight force_weight", positive=True)
    sin, cos = sp.sin(angle), sp.cos(angle)
    inertia = cart + pole * sin**2
    push = force - pole * length * rate**2 * sin
    state_cost = (
        q_position * (position - target) ** 2
        + q_angle * angle**2
        + q_speed * (velocity**2 + rate**2)
    ) / 2
    return Problem(
        states=[position, angle, velocity, rate],
        inputs=[force],
        dynamics=[
            velocity,
            rate,
            (push + pole * g * cos * sin) / inertia,
            (push * cos + (cart + pole) * g * sin) / (length * inertia),
        ],
        stage_cost=state_cost + force_weight * force**2 / 2,
        terminal_cost=state_cost,
        sample_time=0.05,
        horizon=20,
        parameters={
            target: 0.0,
            cart: 1.0,
            pole: 0.1,
            length: 0.8,
            g: 9.81,
            q_position: 2000.0,
            q_angle: 2000.0,
            q_speed: 0.02,
            force_weight: 0.02,
        },
        bounds={force: (-80, 80)},
        units={position: "m", angle: "rad", velocity: "m/s", rate: "rad/s", force: "N"},
    )
