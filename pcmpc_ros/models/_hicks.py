"""The Hicks stirred-tank reactor, in dimensionless states: the paper's second example."""

import sympy as sp

from pcmpc_ros.problem import Problem


def hicks() -> Problem:
    """Hold the reactor at its steady state with the coolant flow."""
    c, temperature, flow = sp.symbols("concentration temperature coolant_flow")
    c_goal, t_goal, flow_goal = sp.symbols("concentration_target temperature_target flow_target")
    residence, k0, cooling = sp.symbols("residence_time rate_constant cooling", positive=True)
    q_c, q_t = sp.symbols("concentration_weight temperature_weight", nonnegative=True)
    activation, flow_weight = sp.symbols("activation_energy flow_weight", positive=True)
    reaction = k0 * c * sp.exp(-activation / temperature)
    per_minute = [
        (1 - c) / residence - reaction,
        (3 - temperature) / residence + reaction - cooling * flow * (temperature - 2.9),
    ]
    state_cost = q_c * (c - c_goal) ** 2 + q_t * (temperature - t_goal) ** 2
    return Problem(
        states=[c, temperature],
        inputs=[flow],
        dynamics=[rate / 60 for rate in per_minute],
        stage_cost=state_cost + flow_weight * (flow - flow_goal) ** 2,
        terminal_cost=state_cost,
        sample_time=30.0,
        horizon=10,
        integrator="euler",
        parameters={
            c_goal: 0.408,
            t_goal: 3.29763,
            flow_goal: 0.6167,
            residence: 10.0,
            k0: 300.0,
            activation: 25.2,
            cooling: 1.95e-4 * 600,
            q_c: 10.0,
            q_t: 2.0,
            flow_weight: 1.0,
        },
        nominal_input={flow: 0.6167},
    )
