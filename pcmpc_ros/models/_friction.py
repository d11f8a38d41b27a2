"""A point mass with nonlinear friction: the paper's first example."""

import sympy as sp

from pcmpc_ros.problem import Problem


def friction_coefficient(v: sp.Expr) -> sp.Expr:
    return (sp.tanh(100 * v) - sp.tanh(10 * v)) / 4 + sp.tanh(50 * v) / 10 + v / 100


def friction() -> Problem:
    """Bring the mass to rest at `target`."""
    position, velocity, force, target = sp.symbols("position velocity force target")
    mass, gravity, force_weight = sp.symbols("mass gravity force_weight", positive=True)
    q_position, q_velocity = sp.symbols("position_weight velocity_weight", nonnegative=True)
    state_cost = (q_position * (position - target) ** 2 + q_velocity * velocity**2) / 2
    return Problem(
        states=[position, velocity],
        inputs=[force],
        dynamics=[velocity, force / mass - gravity * friction_coefficient(velocity)],
        stage_cost=state_cost + force_weight * force**2 / 2,
        terminal_cost=state_cost,
        sample_time=0.2,
        horizon=5,
        integrator="euler",
        parameters={
            target: 0.0,
            mass: 0.2,
            gravity: 9.81,
            q_position: 1000.0,
            q_velocity: 2.0,
            force_weight: 1e-3,
        },
        units={position: "m", velocity: "m/s", force: "N"},
    )
