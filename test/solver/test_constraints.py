"""Each kind of constraint against IPOPT, and those that cannot be met."""

import casadi
import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, pendulum, u, v, x

from pcmpc_ros import Controller, PcmpcError, simulate


def ipopt_inputs(start, target, limit):
    """helpers.pendulum, written again for IPOPT. limit(opti, states, inputs) may add a cost."""
    opti, h = casadi.Opti(), 0.1
    states, inputs = opti.variable(2, 16), opti.variable(15)

    def slope(state, force):
        return casadi.vertcat(state[1], force - 9.81 * casadi.sin(state[0]))

    for k in range(15):
        k1 = slope(states[:, k], inputs[k])
        k2 = slope(states[:, k] + h / 2 * k1, inputs[k])
        k3 = slope(states[:, k] + h / 2 * k2, inputs[k])
        k4 = slope(states[:, k] + h * k3, inputs[k])
        opti.subject_to(states[:, k + 1] == states[:, k] + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    opti.subject_to(states[:, 0] == start)
    cost = 10 * casadi.sumsqr(states[0, :] - target) + casadi.sumsqr(states[1, :])
    extra = limit(opti, states, inputs)
    opti.minimize(cost + casadi.sumsqr(inputs) / 10 + (0 if extra is None else extra))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11})
    return opti.solve().value(inputs)


def priced(opti, excess, price):
    slack = opti.variable(*excess.shape)
    opti.subject_to([slack >= 0, slack >= excess])
    return price * casadi.sum2(slack)


CASES = {
    "input bounds": ({"bounds": {u: (-1, 3)}}, lambda o, s, i: o.subject_to(o.bounded(-1, i, 3))),
    "state bounds": (
        {"bounds": {v: (None, 0.4), x: (-1, 0.45)}},
        lambda o, s, i: o.subject_to([s[1, 1:] <= 0.4, o.bounded(-1, s[0, 1:], 0.45)]),
    ),
    "nonlinear": (
        {"constraints": [x**2 + v**2 <= 0.25]},
        lambda o, s, i: o.subject_to(s[0, 1:] ** 2 + s[1, 1:] ** 2 <= 0.25),
    ),
    "power": ({"constraints": [u * v <= 1]}, lambda o, s, i: o.subject_to(i * s[1, :-1].T <= 1)),
    "terminal equality": (
        {"terminal_constraints": [sp.Eq(x + v**3, 0.5), sp.Eq(v, 0.2)]},
        lambda o, s, i: o.subject_to([s[0, -1] + s[1, -1] ** 3 == 0.5, s[1, -1] == 0.2]),
    ),
    "terminal set": (
        {"terminal_constraints": [(x + 0.5) ** 2 + v**2 <= 0.01]},
        lambda o, s, i: o.subject_to((s[0, -1] + 0.5) ** 2 + s[1, -1] ** 2 <= 0.01),
    ),
    "equality with an input": (
        {"constraints": [sp.Eq(u + u**3 + x, 2)]},
        lambda o, s, i: o.subject_to(i + i**3 + s[0, :-1].T == 2),
    ),
    "equality of states": (
        {"constraints": [sp.Eq(v, sp.cos(x) / 2)]},
        lambda o, s, i: o.subject_to(s[1, 1:] == casadi.cos(s[0, 1:]) / 2),
    ),
    "opposite inequalities": (
        {"constraints": [v <= sp.cos(x) / 2, v >= sp.cos(x) / 2]},
        lambda o, s, i: o.subject_to(s[1, 1:] == casadi.cos(s[0, 1:]) / 2),
    ),
    "soft": ({"soft_constraints": {x <= 0.3: 12}}, lambda o, s, i: priced(o, s[0, 1:] - 0.3, 12)),
    "soft equality": (
        {"soft_constraints": {sp.Eq(u, 2): goal}},
        lambda o, s, i: priced(o, i.T - 2, 1.5) + priced(o, 2 - i.T, 1.5),
    ),
    "rate limit": (
        {"rate_limits": {u: 10}},
        lambda o, s, i: o.subject_to(o.bounded(-1, casadi.diff(casadi.vertcat(0, i)), 1)),
    ),
    "rate weight": (
        {"rate_weights": {u: 0.01}},
        lambda o, s, i: 0.01 * casadi.sumsqr(casadi.diff(casadi.vertcat(0, i)) / 0.1),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_cold_and_warm_plans_match_ipopt_where_limits_are_active(case, backend):
    changes, limit = CASES[case]
    controller = Controller(
        pendulum(parameters={goal: 1.5}, **changes), backend=backend, tolerance=1e-7
    )
    for start in ([0.0, 0.0], [0.05, 0.1]):
        assert controller.step(start, applied_input=[0]).status == "converged"
        planned = controller.plan()[1][:, 0]
        np.testing.assert_allclose(planned, ipopt_inputs(start, 1.5, limit), atol=1e-4)
        assert np.abs(planned - ipopt_inputs(start, 1.5, lambda *_: None)).max() > 0.3


def test_a_start_outside_a_state_bound_returns_as_fast_as_the_input_allows(method, backend):
    problem = mass(bounds={u: (-1, 1), v: (None, 0.5)}, parameters={goal: 50})
    run = simulate(Controller(problem, method, backend), [0, 1], 10)
    assert [str(step.status) for step in run.steps] == ["relaxed"] * 4 + ["converged"] * 6
    assert all(step.converged for step in run.steps)
    np.testing.assert_allclose(run.inputs[:5, 0], -1, atol=1e-3)
    assert run.states[5:, 1].max() <= 0.5 + 1e-4
    assert "No plan near this one" in run.steps[0].status.advice


@pytest.mark.parametrize("scale", [1e-2, 1, 1e4, 1e7])
def test_a_bound_that_can_be_met_is_met_however_hard_the_cost_pulls(scale, method):
    weight = sp.Symbol("weight")
    cost = weight * (10 * (x - goal) ** 2 + v**2 + u**2 / 10)
    problem = mass(stage_cost=cost, bounds={x: (None, 1)}, parameters={goal: 1.0, weight: scale})
    controller = Controller(problem, method)
    controller.set_parameters({goal: 5})
    run = simulate(controller, [0, 0], 30)
    assert {str(step.status) for step in run.steps} == {"converged"}
    assert 0.99 < run.states[:, 0].max() <= 1 + 2e-4


def test_rate_limits_hold_in_closed_loop_and_count_from_the_applied_input(method):
    problem = mass(bounds={u: (-2, 2)}, rate_limits={u: 3}, parameters={goal: 3})
    controller = Controller(problem, method)
    changes = np.diff(simulate(controller, [0, 0], 60, noise=0.01).inputs[:, 0], prepend=0)
    assert 0.299 < np.abs(changes).max() <= 0.3 + 1e-12
    assert controller.step([0, 0], applied_input=[-2]).input[0] == pytest.approx(-1.7, abs=1e-4)


def test_a_new_bound_wins_over_the_rate_limit(backend):
    controller = Controller(mass(bounds={u: (-2, 2)}, rate_limits={u: 1}), backend=backend)
    controller.step([0, 0])
    controller.set_parameters({"u.min": 1})
    step = controller.step([0, 0])
    assert step.converged
    assert 1 <= step.input[0] < 1.001


@pytest.mark.parametrize("bounds", [(0.5, 0.5), (-1e12, 1e12), (0.4999, 0.5001)])
def test_degenerate_bounds_converge(bounds, method):
    run = simulate(Controller(mass(bounds={u: bounds}), method), [1, 0], 5)
    assert all(step.converged for step in run.steps)
    assert bounds[0] <= run.inputs.min() <= run.inputs.max() <= bounds[1]


def test_a_soft_constraints_price_changes_live(method):
    price = sp.Symbol("price")
    problem = mass(soft_constraints={x <= 1: price}, parameters={goal: 2, price: 0})
    controller = Controller(problem, method)
    for value, end in ((0, 2), (10, 1.5), (1000, 1)):
        controller.set_parameters({price: value})
        run = simulate(controller, [0, 0], 60)
        assert {str(step.status) for step in run.steps} == {"converged"}
        assert run.final_state[0] == pytest.approx(end, abs=0.01)
    with pytest.raises(PcmpcError, match="price of a soft constraint must not be negative"):
        controller.set_parameters({price: -1})


def test_a_terminal_equality_out_of_reach_is_approached(method):
    problem = mass(bounds={u: (-1, 1)}, terminal_constraints=[sp.Eq(x, 5)])
    run = simulate(Controller(problem, method), [0, 0], 5)
    assert {str(step.status) for step in run.steps} == {"relaxed"}
    assert run.inputs == pytest.approx(1)


@pytest.mark.parametrize("bounds", [{}, {u: (-10, 10)}])
def test_a_violation_that_the_inputs_can_barely_change_draws_no_violent_input(bounds, method):
    lags = sp.symbols("lag:3")
    problem = mass(
        states=[x, *lags],
        dynamics=[lags[0], *(5 * (b - a) for a, b in zip(lags, [*lags[1:], u], strict=True))],
        stage_cost=(x - 1) ** 2 + u**2 / 10,
        sample_time=0.02,
        horizon=100,
        bounds={x: (None, 0), **bounds},
    )
    controller = Controller(problem, method)
    state = simulate(controller, [-1, 0, 0, 0], 300).final_state
    assert state[0] == pytest.approx(0, abs=1e-3)
    step = controller.step(state + [1e-3, 0, 0, 0])  # to undo it in one step would take 1,200
    assert (step.status, step.input) == ("relaxed", pytest.approx([0], abs=0.5))


def test_a_violation_that_no_input_changes_leaves_the_input_alone(method, backend):
    heat = sp.Symbol("heat")
    hot = mass(states=[x, v, heat], dynamics=[v, u, -heat], bounds={heat: (None, 1)})
    run = simulate(Controller(hot, method, backend), [1, 0, 2], 10)
    assert [str(step.status) for step in run.steps] == ["relaxed"] * 6 + ["converged"] * 4
    np.testing.assert_allclose(run.inputs, simulate(mass(), [1, 0], 10).inputs, atol=1e-3)


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize("steps_away", [2, 5, 20])
def test_a_wall_that_hard_braking_avoids_is_avoided(steps_away, is_warm, method):
    problem = mass(sample_time=0.01, horizon=100, bounds={u: (-10, 10), x: (None, 0)})
    controller, speed = Controller(problem, method), 8 * 0.01 * steps_away
    if is_warm:
        simulate(controller, [-1, 0], 3)
    assert controller.step([-(speed**2) / 16, speed]).status == "converged"
    assert controller.plan()[0][:, 0].max() < 1e-5
