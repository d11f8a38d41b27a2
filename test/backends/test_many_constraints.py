"""Constraints that share a long expression, as an arm's gaps do, have derivatives of their own."""

import numpy as np
import pytest
import sympy as sp

from pcmpc_ros import Controller, Robot
from pcmpc_ros.codegen.derivatives import differentiate
from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.graph.calculus import TooLargeError, from_both_ends, gradient
from pcmpc_ros.graph.functions import Choose
from pcmpc_ros.graph.node import ONE, apply, variables
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.models._arm import URDF


def slopes_of(function, at):
    return (
        np.transpose([function(at + e) - function(at - e) for e in 1e-6 * np.eye(len(at))]) / 2e-6
    )


def test_rows_that_share_contain_and_choose_each_other_get_their_slopes():
    x, y = wrt = variables("x", 2)
    shared = apply(sp.sin, x * y)
    first = shared * x + apply(sp.exp, shared)
    rows = [first, first * y, shared, x, ONE, apply(Choose, ONE * x, first, shared**3), first]
    values, at = python_function([wrt], rows), np.array([0.3, -0.7])
    found = np.zeros((len(rows), 2))
    for row, slopes in zip(found, from_both_ends(rows, wrt, np.inf), strict=True):
        row[list(slopes)] = python_function([wrt], list(slopes.values()))(at)
    assert found == pytest.approx(slopes_of(lambda z: np.array(values(z)), at), abs=1e-8)
    with pytest.raises(TooLargeError):
        from_both_ends([y * rows[5]], wrt, np.inf)


@pytest.fixture(scope="module")
def among_balls():
    return Robot.from_urdf(URDF).tracking_problem(0.02, 8, "position", spheres=list("abcd"))


@pytest.mark.slow
def test_an_arms_gaps_have_the_derivatives_of_finite_differences(among_balls):
    stage, random = transcribe(among_balls), np.random.default_rng(0)
    derived, wrt = differentiate(stage), stage.variables
    assert (derived.constraint_jacobian.swept, bool(derived.cost_hessian)) == ({}, True)
    at, pull = random.uniform(-1, 1, len(wrt)), random.uniform(0, 1, len(stage.rows))
    given = np.append(random.uniform(0.2, 1, len(stage.parameters) - 2), [0, 0])

    def numbers(nodes, seeds=()):
        function = python_function([wrt, stage.parameters, derived.multipliers, seeds], nodes)
        return lambda z, seed=(): np.array(function(z, given, pull, seed))

    def whole(matrix, shape):
        entries, sweep = np.zeros(shape), numbers(matrix.results, matrix.seeds)
        entries[tuple(np.transpose(list(matrix.written)))] = numbers([*matrix.written.values()])(at)
        swept = [sweep(at, seed) for seed in np.eye(len(matrix.seeds))]
        for place, (seed, result) in matrix.swept.items():
            entries[place] = swept[seed][result]
        return entries

    slope = gradient([stage.cost, *stage.constraints], [ONE, *derived.multipliers], wrt)
    for matrix, expected in (
        (derived.constraint_jacobian, slopes_of(numbers(stage.constraints), at)),
        (derived.stage_hessian, np.tril(slopes_of(numbers(slope), at))),
        (derived.cost_hessian, np.tril(slopes_of(numbers(derived.cost_gradient), at))),
    ):
        assert whole(matrix, expected.shape) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_back_ends_agree_while_only_some_stages_press_on_a_ball(among_balls):
    plans, solution = [], None
    for backend in ("c", "numpy"):
        controller = Controller(among_balls, backend=backend, tolerance=1e-7)
        controller.set_parameters({"a.x": 0.2, "a.z": 0.85, "shoulder_lift.goal": 0.6})
        if solution:  # from cold, NumPy would take half a minute
            controller.set_guess(*solution)
        assert controller.step(np.zeros(12)).converged
        solution = controller.plan()
        step = controller.step(np.full(12, 2e-3))  # a wrong Hessian would take more corrections
        plans.append((step.corrections, controller.plan()[1]))
        assert step.converged
    assert plans[0][1][0, 1] > plans[0][1][-1, 1] + 3  # it sets off, and then the ball slows it
    assert plans[0][1] == pytest.approx(plans[1][1], abs=1e-4)
    assert abs(plans[0][0] - plans[1][0]) <= 1
