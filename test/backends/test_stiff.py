"""Stiff models: the implicit integrator, and the warning that asks for it."""

import numpy as np
import pytest
import sympy as sp
from helpers import pendulum, u, v, x
from scipy.integrate import solve_ivp
from urdfs import joint, link, robot_from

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


def small_gripper_arm():
    def damped(name, parent, place, axis="0 1 0", kind="revolute", extra=""):
        extra += f'<origin xyz="{place}"/><axis xyz="{axis}"/><dynamics damping="0.1"/>'
        return joint(name, parent, name, kind, extra)

    return robot_from(
        link("base"),
        link("pan", 0.1, "0 0.0005 0.05", moments=(3e-4, 3e-4, 2e-4)),
        link("lift", 0.15, "0.01 0.0004 0.1", "0.02 0 0.003", (2e-3, 1.8e-3, 1.2e-3)),
        link("bend", 0.13, "0.09 0.0004 0", "0 0 0.05", (1.5e-3, 1.4e-3, 9e-4)),
        link("wrist", 0.14, "0.04 4e-7 0.01", "0 0.03 0", (6e-4, 5e-4, 3e-4)),
        *(link(name, 0.001, "0 0 0", moments=(1e-3, 9e-4, 6e-4)) for name in ("left", "right")),
        damped("pan", "base", "0.01 0 0", "0 0 1"),
        damped("lift", "pan", "0 0 0.06"),
        damped("bend", "lift", "0.02 0 0.13"),
        damped("wrist", "bend", "0.12 0 0"),
        damped("left", "wrist", "0.08 0.02 0", kind="prismatic"),
        damped("right", "wrist", "0.08 -0.02 0", "0 -1 0", "prismatic", '<mimic joint="left"/>'),
    )


@pytest.mark.slow
def test_an_arm_at_exact_rest_is_solved_though_its_weight_cancels_only_to_rounding(workdir):
    robot = small_gripper_arm()
    controller = Controller(robot.tracking_problem())
    assert controller.problem.integrator == "implicit"
    for pose in np.random.default_rng(0).uniform(-1, 1, (300, 5)):
        controller.reset()
        goals = (f"{name}.goal" for name in robot.joint_names)
        controller.set_parameters(dict(zip(goals, pose, strict=True)))
        assert controller.step([*pose, *0 * pose]).status == "converged"
