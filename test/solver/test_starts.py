"""Cold starts that are hard, and plans that the user gives."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import mass, u, v, x

from pcmpc_ros import Controller, PcmpcError, Problem
from pcmpc_ros.backends.base import Allowance

step, angle, rate = sp.symbols("step angle rate")


def in_least_time(slopes, horizon, longest, top_speed):
    return Problem(
        states=list(slopes), inputs=[u, step], dynamics=[step * each for each in slopes.values()],
        stage_cost=step, terminal_cost=0, sample_time=1.0, horizon=horizon,
        bounds={u: (-1, 1), step: (1e-3, longest), v: (-top_speed, top_speed)},
        terminal_constraints=[sp.Eq(each, 0) for each in slopes],
    )  # fmt: skip


def test_a_cart_arrives_in_the_least_time():
    controller = Controller(in_least_time({x: v, v: u - v / 10}, 20, 1, 1.5))
    assert controller.step([-5, 0]).status == "converged"
    assert controller.plan()[1][:, 1].sum() == pytest.approx(4.839, rel=0.01)


@cache
def crane():
    swing = -(9.81 * sp.sin(angle) + u * sp.cos(angle)) / 2
    return in_least_time({x: v, v: u, angle: rate, rate: swing}, 30, 0.5, 1)


@pytest.mark.parametrize("distance", [3, 3.5, 4, 4.5, 5, 6])
def test_a_crane_plans_to_arrive_with_its_load_at_rest(distance):
    """Its valley is so flat that the last digits may take longer than a cold start has."""
    controller = Controller(crane())
    steps = [controller.step([-distance, 0, 0, 0]) for _ in range(2)]
    assert "relaxed" not in [step.status for step in steps]
    states, inputs = controller.plan()
    assert np.abs(states[-1]).max() < 1e-2
    assert 1 < inputs[:, 1].sum() - distance < 2  # with no load it takes a second more


def test_a_cold_start_that_is_cut_short_gets_further_at_each_step():
    controller = Controller(in_least_time({x: v, v: u - v / 10}, 20, 1, 1.5))
    controller.allowance = Allowance(corrections=5, cold_corrections=40)
    assert not controller.step([-5, 0]).converged
    assert any(controller.step([-5, 0]).status == "converged" for _ in range(60))


@cache
def two_wells():
    return mass(stage_cost=10 * (x**2 - 1) ** 2 + v**2 + u**2 / 10)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("given", ["states", "inputs", "both"])
def test_a_guess_chooses_among_minima(side, given, backend):
    controller = Controller(two_wells(), backend=backend)
    controller.step([0.05, 0])
    guess = {
        "states": np.tile([side, 0], (16, 1)),
        "inputs": side * np.array([[2.0]] * 7 + [[-2.0]] * 8),
    }
    controller.set_guess(**{name: each for name, each in guess.items() if given in (name, "both")})
    for _ in range(2):
        assert controller.step([0.05, 0]).status == "converged"
        assert controller.plan()[0][-1, 0] == pytest.approx(side, abs=0.1)


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        ({}, "needs states, inputs or both"),
        ({"states": np.zeros((15, 2))}, r"need 16 rows of 2 \(x, v\)"),
        ({"inputs": np.full(15, np.nan)}, "finite"),
    ],
)
def test_a_bad_guess_is_refused(guess, message):
    with pytest.raises(PcmpcError, match=message):
        Controller(two_wells()).set_guess(**guess)


def test_a_guess_that_is_of_no_use_leaves_a_cold_start():
    controller = Controller(two_wells())
    controller.set_guess(states=np.full((16, 2), 1e200))
    assert controller.step([0.5, 0]).status == "converged"


def test_a_plan_of_least_time_is_a_good_guess_for_itself():
    problem = in_least_time({x: v, v: u}, 20, 1, 1.5)
    first, second = Controller(problem), Controller(problem)
    first.step([-5, 0])
    second.set_guess(*first.plan())
    assert second.step([-5, 0]).status == "converged"
    assert second.plan()[1][:, 1].sum() == pytest.approx(first.plan()[1][:, 1].sum(), rel=0.01)
