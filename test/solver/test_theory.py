"""The paper's propositions, as measured orders of convergence."""

import numpy as np
import pytest
from helpers import pendulum, shipped

from pcmpc_ros import Controller
from pcmpc_ros.backends.motion import Motion

START, DIRECTION = np.array([1.0, 0.5]), np.array([0.8, -0.6])


def unknowns(controller):
    return np.concatenate(
        [each.ravel() for each in (*controller.plan(), controller.insight().costates)]
    )


def error_after(corrections, change, backend="c"):
    """The distance from the solution, after the prediction and this many corrections."""
    exact = Controller(pendulum(), backend=backend, scaling="none", tolerance=1e-12)
    tracking = Controller(
        pendulum(), backend=backend, scaling="none", tolerance=1e-12, max_corrections=corrections
    )
    tracking.step(START)
    for controller in (exact, tracking):
        controller.step(START + change * DIRECTION)
    return np.linalg.norm(unknowns(tracking) - unknowns(exact))


def test_the_predictions_error_falls_with_the_square_of_the_state_change(backend):
    changes = [1e-1, 1e-2, 1e-3]
    errors = [error_after(0, change, backend) for change in changes]
    assert np.polyfit(np.log(changes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.05)


def test_corrections_converge_quadratically():
    changes = [0.1, 0.03, 0.01]
    before, after = ([error_after(count, change) for change in changes] for count in (0, 1))
    assert np.polyfit(np.log(before), np.log(after), 1)[0] == pytest.approx(2, abs=0.1)
    assert error_after(2, 0.1) < 10 * (after[0] / before[0] ** 2) * after[0] ** 2


def test_the_loop_is_input_to_state_stable():
    problem = shipped("friction")
    model, values = Motion(problem), problem.definition.table.values[:, 0]

    def late_distance(size):
        controller, state, distances = Controller(problem, tolerance=1e-8), np.array([0.1, 0.1]), []
        for error in size * np.random.default_rng(0).uniform(-1, 1, 150):
            state = model.advance(state, controller.step(state).input + error, values)
            distances.append(np.linalg.norm(state))
        return max(distances[50:])

    sizes = np.array([1e-2, 1e-3, 1e-4, 1e-5])
    distances = np.array([late_distance(size) for size in sizes])
    assert (distances < 3 * sizes).all()
    assert (distances[1:] < distances[:-1] / 5).all()
    assert late_distance(0) < 1e-9
