"""The Controller's interface: arguments, parameters, previews and resets."""

import math

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, pendulum, shipped, u, v, x

from pcmpc_ros import Controller, PcmpcError, simulate
from pcmpc_ros.backends.c.library import Library
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.codegen.c_source import model_source
from pcmpc_ros.codegen.transcription import transcribe


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "pcc"}, "Did you mean 'pc'"),
        ({"backend": "gpu"}, "Choices: auto, c, numpy"),
        ({"tolerance": 0}, "tolerance must be above zero"),
        ({"max_corrections": -1}, "max_corrections must be a whole number"),
        ({"time_budget": "soon"}, "time_budget must be a finite number"),
        ({"problem": "friction"}, "needs a Problem"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(PcmpcError, match=message):
        Controller(**{"problem": mass(), **arguments})


def test_results_do_not_depend_on_whether_or_when_prepare_is_called(method):
    eager, late, never = (Controller(pendulum(bounds={u: (-4, 4)}), method) for _ in range(3))
    for k in range(12):
        eager.prepare()
        eager.prepare()
        for controller in (eager, late, never):
            controller.set_parameters({goal: 0.05 * (min(k, 8) + np.arange(16))})
        late.prepare()
        steps = [each.step(np.array([0.03 * k, 0.3])) for each in (eager, late, never)]
        assert len({(step.input[0], step.corrections, step.factorizations) for step in steps}) == 1


def test_the_input_is_the_callers_own_and_the_state_is_left_alone():
    controller, state = Controller(mass(angles=[x])), np.array([1.0, 0.0])
    first = controller.step(state)
    kept = first.input.copy()
    state[0] += math.tau
    controller.step(state).input[:] = np.nan
    assert first.input == kept
    assert state[0] == 1 + math.tau
    assert controller.step(state).input == pytest.approx(kept)


def test_reset_repeats_a_run_exactly(method):
    controller = Controller(shipped("diffdrive"), method)
    controller.set_parameters({"target_x": 3})
    first, second = (simulate(controller, [1, 0, 0], 20, noise=0.01).inputs for _ in range(2))
    np.testing.assert_array_equal(first, second)
    controller.reset()
    with pytest.raises(PcmpcError, match="no plan"):
        controller.plan()


def test_the_prediction_takes_in_a_change_of_parameters(backend):
    """On a linear plant it is then exact, with no new factorisation."""
    controller, fresh = Controller(mass(), backend=backend), Controller(mass(parameters={goal: 2}))
    controller.step([0, 0])
    controller.set_parameters({"goal": 2})
    step = controller.step([0.5, 0.1])
    assert (step.corrections, step.factorizations) == (0, 1)
    assert step.input == pytest.approx(fresh.step([0.5, 0.1]).input)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targt": 1}, "Did you mean 'target'"),
        ({"length": 0}, "'length' must be positive"),
        ({"angle_weight": -1}, "must be nonnegative"),
        ({"gravity": math.nan}, "finite"),
        ({"gravity": np.full(21, np.inf)}, "finite"),
        ({"length": -np.ones(21)}, "'length' must be positive"),
        ({"gravity": np.ma.array(np.ones(21), mask=True)}, "finite"),
        ({"gravity": np.ones(20)}, "one value or 21"),
        ({"gravity": [1, 2]}, "one value or 21"),
        ({"force.min": 90}, "lower bound of force is above"),
    ],
)
def test_a_refused_change_changes_nothing(change, message):
    controller = Controller(shipped("cartpole"))
    with pytest.raises(PcmpcError, match=message):
        controller.set_parameters({"target": 1.0, **change})
    controller.set_parameters({})
    assert controller.parameters == shipped("cartpole").parameters


def test_a_ramp_is_tracked_with_less_lag_with_preview(method):
    def lag(ahead):
        problem = mass()
        controller, model, state = Controller(problem, method), Motion(problem), np.zeros(2)
        for k in range(60):
            controller.set_parameters({goal: 0.1 * (k + ahead)})
            state = model.advance(state, controller.step(state).input, np.zeros(1))
        return abs(6.0 - state[0])

    assert lag(np.arange(16)) < 0.1 * lag(0)


def test_a_heading_that_crosses_pi_is_no_jump(method):
    problem = mass(angles=[x], parameters={goal: 3.6}, bounds={u: (-5, 5)})
    expected = simulate(Controller(problem, method), [2.8, 0], 30)
    controller = Controller(problem, method)
    wrapped = [[math.remainder(angle, math.tau), rate] for angle, rate in expected.states]
    assert min(angle for angle, _ in wrapped) < -2.6
    inputs = [controller.step(state).input for state in wrapped]
    np.testing.assert_allclose(inputs, expected.inputs, atol=1e-9)


def test_memory_grows_in_step_with_the_horizon_and_the_code_does_not():
    problems = [pendulum(horizon=h, bounds={u: (-4, 4)}) for h in (400, 4000)]
    short, long = (Library(transcribe(each), "binding.c").size for each in problems)
    assert 8 < long / short < 10.5
    short, long = (len(model_source(transcribe(each))[0]) for each in problems)
    assert long == short + 1
    assert Controller(problems[1]).step([1, 0]).converged


def test_simulate_offers_an_accurate_plant_changed_parameters_and_seeded_noise():
    weight = sp.Symbol("weight", positive=True)
    problem = mass(dynamics=[v, u / weight], parameters={goal: 0, weight: 1}, integrator="euler")
    run = simulate(problem, [1, 0], 1, plant="accurate", plant_parameters={weight: 2})
    acceleration = run.inputs[0, 0] / 2
    assert run.final_state == pytest.approx([1 + acceleration * 0.1**2 / 2, acceleration * 0.1])
    costs = [simulate(problem, [1, 0], 5, noise=0.1, seed=seed).cost for seed in (1, 1, 2)]
    assert costs[0] == costs[1] != costs[2]
    with pytest.raises(PcmpcError, match="initial_state needs 2 values"):
        simulate(problem, [1], 5)


@pytest.mark.parametrize("kick", [0, 3])
def test_each_step_solves_for_the_preview_that_it_was_given(method, kick):
    problem = pendulum(bounds={u: (-30, 30)})
    controller, state = Controller(problem, method), np.zeros(2)
    for k in range(5):
        fresh = Controller(problem, tolerance=1e-8)
        for each in (controller, fresh):
            each.set_parameters({goal: np.sin(0.3 * (k + np.arange(16)) ** 1.1)})
        assert controller.step(state).input == pytest.approx(fresh.step(state).input, abs=0.01)
        state = controller.plan()[0][1] + [0, kick * (k == 2)]


def test_a_factorisation_serves_several_steps_while_that_costs_no_accuracy(backend):
    controller = Controller(shipped("cartpole"), backend=backend)
    tight = Controller(shipped("cartpole"), "shift", tolerance=1e-9)
    run = simulate(controller, [0.5, 0.2, 0, 0], 60, noise=1e-3)
    assert sum(step.factorizations for step in run.steps[1:]) < 25
    exact = simulate(tight, [0.5, 0.2, 0, 0], 60, noise=1e-3)
    assert np.abs(run.inputs - exact.inputs).max() < 1e-4 * 160  # of the input's range

    controller.set_parameters({"angle_weight": 2 * controller.parameters["angle_weight"]})
    assert sum(controller.step(run.final_state).factorizations for _ in range(2)) >= 1


def test_a_goal_that_passes_through_zero_does_not_keep_renewing_the_scales(backend):
    controller = Controller(mass(), backend=backend)
    controller.step([1.0, 0.0])
    for step in range(100):
        controller.set_parameters({"goal": np.cos(step)})
        assert controller.step([1.0, 0.0]).converged
    assert controller.insight().scalings == 1
    for value in (1.0, 1.0, 1e-3):
        controller.set_parameters({"goal": value})
        controller.step([1.0, 0.0])
    assert controller.insight().scalings == 2
