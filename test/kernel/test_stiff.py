import numpy as np
import pytest
import sympy as sp
from helpers import pendulum, u, v, x
from scipy.integrate import solve_ivp

from pcmpc_ros import Controller, Problem, simulate


def motor(winding, integrator):
    speed, current, volts = sp.symbols("speed current volts")
    return Problem(
        states=[speed, current],
        inputs=[volts],
        dynamics=[50 * current - speed / 10, (volts - 2 * current - speed / 20) / (2 * winding)],
        stage_cost=(speed - 100) ** 2 + volts**2 / 10,
        sample_time=0.02,
        horizon=20,
        bounds={volts: (-24, 24)},
        integrator=integrator,
    )


@pytest.mark.parametrize("winding", [5e-4, 2e-5])
def test_a_stiff_motor_reaches_its_speed(winding, backend):
    controller = Controller(motor(winding, "implicit"), backend=backend)
    run = simulate(controller, [0, 0], 50, plant="accurate")
    assert all(step.converged for step in run.steps)
    assert run.final_state[0] == pytest.approx(100, abs=1)


def test_an_explicit_step_that_is_unstable_is_named_with_its_cure(backend):
    with pytest.warns(UserWarning, match='rk4 step of 0.02 s is unstable.*integrator="implicit"'):
        Controller(motor(5e-4, "rk4"), backend=backend).step([0, 0])


def following(problem, backend, start):
    controller = Controller(problem, backend=backend)
    return simulate(controller, start, 1).final_state


def test_the_implicit_integrator_is_of_order_three(backend):
    exact = solve_ivp(
        lambda _, y: [y[1], -9.81 * np.sin(y[0])], (0, 0.1), [1.0, 2.0], rtol=1e-12, atol=1e-12
    ).y[:, -1]
    free = {"dynamics": [v, -9.81 * sp.sin(x)], "integrator": "implicit"}
    errors = [
        np.linalg.norm(following(pendulum(**free, substeps=count), backend, [1, 2]) - exact)
        for count in (2, 4)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


def test_the_implicit_integrator_leaves_nothing_of_a_very_fast_mode(backend):
    problem = pendulum(dynamics=[u, -1e9 * v], integrator="implicit")
    assert following(problem, backend, [0, 1])[1] == pytest.approx(0, abs=1e-6)


def test_newton_converges_quadratically_through_the_implicit_integrator(backend):
    problem = pendulum(dynamics=[v, u - 9.81 * sp.sin(x) - 300 * v**3], integrator="implicit")
    counts = []
    for tolerance in (1e-5, 1e-10):
        controller = Controller(problem, backend=backend, tolerance=tolerance, scaling="none")
        assert controller.step([1, 0]).converged
        counts.append(controller.step([1.05, 0]).corrections)
    assert counts[1] <= counts[0] + 1
