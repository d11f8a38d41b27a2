"""The shipped problems against figures from independent solvers."""

import numpy as np
import pytest
from helpers import FRICTION_INPUTS, HICKS_INPUTS, shipped

from benchmarks.campaign import campaign
from pcmpc_ros import Controller, simulate

STARTS = {"cartpole": [0, np.pi, 0, 0], "quadrotor": [1, -1, 0.5] + [0] * 9}


def test_friction_follows_the_reference_with_hardly_a_correction(backend):
    run = simulate(
        Controller(shipped("friction"), backend=backend, scaling="none"), [0.1, 0.1], 200
    )
    for step, expected in FRICTION_INPUTS.items():
        assert run.inputs[step, 0] == pytest.approx(expected, abs=1e-4)
    assert sum(step.corrections for step in run.steps[1:]) <= 6
    assert run.cost == pytest.approx(12.554, abs=1e-3)


def test_hicks_follows_the_reference(backend, method):
    run = simulate(
        Controller(shipped("hicks"), method, backend, 1e-3, 100, scaling="none"), [0.46, 3.4], 40
    )
    for step, expected in HICKS_INPUTS.items():
        assert run.inputs[step, 0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "steps", "cost", "bounds"),
    [("cartpole", 100, 44895, (-80, 80)), ("quadrotor", 200, 3476.7, (0, 6))],
)
def test_limited_plants_arrive_at_the_cost_that_other_solvers_reach(
    name, steps, cost, bounds, method
):
    run = simulate(Controller(shipped(name), method), STARTS[name], steps)
    assert all(step.status == "converged" for step in run.steps)
    assert run.cost == pytest.approx(cost, rel=0.005)
    assert np.abs(run.final_state).max() < 1e-2
    assert bounds[0] <= run.inputs.min() < bounds[0] + 1e-4
    assert run.inputs.max() <= bounds[1]


def test_both_back_ends_take_the_same_steps_through_a_swing_up():
    problem = shipped("cartpole")
    runs = [simulate(Controller(problem, "pc", b), STARTS["cartpole"], 12) for b in ("c", "numpy")]
    np.testing.assert_allclose(runs[0].inputs, runs[1].inputs, atol=1e-4)


def test_lookahead_needs_no_correction_when_the_plant_is_the_model():
    run = simulate(Controller(shipped("cartpole"), "lookahead"), STARTS["cartpole"], 100)
    assert [step.corrections for step in run.steps[1:]] == [0] * 99


@pytest.mark.slow
def test_a_short_campaign():
    tallies = campaign(runs=3).values()
    assert sum(tally.bad_inputs + tally.false_converged for tally in tallies) == 0
    assert sum(tally.converged for tally in tallies) >= 0.995 * 4500
