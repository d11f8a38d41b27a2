"""Bad states, undefined models, saddles, and steps that are cut short."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, pendulum, shipped, u, v, x

from pcmpc_ros import Controller, PcmpcError, simulate

HANGING = [0, np.pi, 0, 0]


@pytest.mark.parametrize(
    "bad", [[np.nan, 0], np.array([0, np.inf]), [0], [[0, 0], [0, 0]], "ab", None, [1j, 0]]
)
def test_a_bad_state_is_refused_and_leaves_no_trace(bad, method, backend):
    disturbed, untouched = (Controller(pendulum(), method, backend) for _ in range(2))
    for state in ([0.3, 0], [0.29, -0.2], [0.27, -0.3]):
        with pytest.raises(PcmpcError, match="the state"):
            disturbed.step(bad)
        assert disturbed.step(state).input == untouched.step(state).input


@pytest.mark.parametrize(("term", "bad"), [(1 / x, 0.0), (sp.sqrt(x), -1.0)], ids=["1/0", "root"])
def test_an_undefined_model_gives_a_safe_answer_and_does_not_poison_the_next(
    term, bad, method, backend
):
    problem = mass(dynamics=[v, u + term], bounds={u: (-3, -0.5)}, parameters={goal: 1})
    controller, fresh = (Controller(problem, method, backend) for _ in range(2))
    expected = fresh.step([1.1, 0]).input
    for _ in range(2):  # once from cold, and once with a plan
        step = controller.step([bad, 0])
        assert (step.converged, step.status) == (False, "model_undefined")
        assert -3 <= step.input[0] <= -0.5
        assert "division by zero" in step.status.advice
        step = controller.step([1.1, 0])
        assert step.converged
        assert step.input == pytest.approx(expected, abs=1e-3)


def test_a_failed_step_sends_what_the_last_plan_had_for_it(method):
    controller = Controller(mass(dynamics=[v, u + sp.sqrt(x)], parameters={goal: 1}), method)
    controller.step([2, 0])
    planned = controller.plan()[1][1]
    assert controller.step([-1, 0]).input == pytest.approx(planned, abs=0.05)


@pytest.mark.parametrize(
    "state", [[1e300, 0, 0, 0], [0, 1e9, 0, 1e9], [0, 0, 1e4, 300], [3, 40, 0, -70]]
)
def test_an_absurd_state_gives_a_bounded_input_and_does_not_poison_the_next(state, method):
    controller = Controller(shipped("cartpole"), method)
    expected = controller.step([0, 0.1, 0, 0]).input
    step = controller.step(state)
    assert abs(step.input[0]) <= 80
    assert step.converged == (step.residual <= 1e-4)
    step = controller.step([0, 0.1, 0, 0])
    assert step.converged
    assert step.input == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("name", "start"), [("cartpole", HANGING), ("friction", [0.1, 0.1])])
def test_a_jump_back_to_the_start_converges_at_once(name, start, method):
    controller = Controller(shipped(name), method)
    first = simulate(controller, start, 100).inputs[0]
    step = controller.step(start)
    assert step.converged
    assert step.input == pytest.approx(first, abs=1e-3)


def test_a_cold_start_leaves_a_saddle(backend):
    """Hanging at rest is stationary, and with this cost a maximum along the swing."""
    problem = pendulum(stage_cost=100 * (1 + sp.cos(x)) + v**2 / 10 + u**2 / 10)
    controller = Controller(problem, backend=backend)
    assert controller.step([0, 0]).converged
    assert abs(controller.plan()[0][-1, 0]) == pytest.approx(np.pi, abs=0.2)


@pytest.mark.parametrize("method", ["pc", "lookahead"])  # shift factorises only to correct
def test_a_minimum_that_turns_into_a_saddle_is_left(method):
    controller = Controller(pendulum(stage_cost=goal * sp.cos(x) + v**2 / 10 + u**2 / 10), method)
    assert controller.step([0, 0]).input == pytest.approx(0)
    controller.set_parameters({goal: 100})
    assert max(abs(controller.step([0, 0]).input[0]) for _ in range(2)) > 1


def test_an_unstable_plant_is_solved_over_a_long_horizon():
    problem = mass(dynamics=[v, 9 * x + x**3 + u], horizon=600, bounds={u: (-30, 30)})
    assert Controller(problem).step([1, 0]).status == "converged"


def test_a_model_that_is_undefined_past_its_input_bound_is_solved(method, backend):
    problem = mass(dynamics=[v, sp.sqrt(u) - 1], bounds={u: (0.01, 9)})
    run = simulate(Controller(problem, method, backend), [2, 0], 25)
    assert all(step.converged for step in run.steps)
    assert run.inputs.min() == pytest.approx(0.01, abs=1e-4)


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_corrections_stop_at_their_limit_and_the_status_says_so(limit, method):
    controller = Controller(shipped("cartpole"), method, max_corrections=limit)
    assert controller.step([0, 0.1, 0, 0]).converged
    step = controller.step([1, 2, 0, 0])
    assert (step.status, step.converged, step.corrections) == ("iteration_limit", False, limit)
    assert step.residual > 1e-4


def test_a_time_budget_that_is_over_lets_no_correction_begin(backend):
    step = Controller(shipped("cartpole"), backend=backend, time_budget=1e-12).step(HANGING)
    assert (step.status, step.corrections) == ("time_limit", 0)


def test_a_time_budget_ends_a_step_and_the_next_goes_on_from_there(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr("pcmpc_ros.backends.numpy.effort.perf_counter", lambda: next(ticks))
    controller = Controller(shipped("cartpole"), backend="numpy", time_budget=8.5)
    steps = [controller.step(HANGING) for _ in range(20)]
    assert (steps[0].status, steps[0].corrections) == ("time_limit", 8)
    assert all(abs(step.input[0]) <= 80 and step.corrections <= 8 for step in steps)
    assert any(step.converged for step in steps)
