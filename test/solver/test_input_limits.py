"""Constraints on the inputs alone hold in every command, and cones converge at their tips."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

from pcmpc_ros import Controller, PcmpcError, Problem, simulate
from pcmpc_ros.settings.controller import ControllerSettings

STATES = x, y, vx, vy = sp.symbols("x y vx vy")
a, b, c = sp.symbols("a b c")


def puck(constraints, **more):
    """It is too fast to stop before the wall at x = 1."""
    cost = sum(each**2 for each in STATES)
    return Problem(
        states=STATES, inputs=[a, b], dynamics=[vx, vy, a, b], sample_time=0.1, horizon=20,
        stage_cost=cost + (a**2 + b**2) / 10, terminal_cost=cost, bounds={x: (None, 1)},
        constraints=constraints, **more,
    )  # fmt: skip


@cache
def in_a_circle():
    return puck([a**2 + b**2 <= 1])


@pytest.mark.parametrize("speed", [1.5, 3.0])
def test_a_wall_draws_no_more_thrust_than_there_is(speed, backend):
    run = simulate(Controller(in_a_circle(), backend=backend), [0, 0, speed, 0.3], 12)
    assert np.linalg.norm(run.inputs, axis=1) == pytest.approx(1, abs=1e-6)
    assert str(run.steps[0].status) == "relaxed"
    assert all(step.converged for step in run.steps)


SHAPE = sp.symbols("k:12")


@cache
def in_a_convex_set():
    k = SHAPE
    limits = [
        (k[0] * (a - k[1]) + k[2] * b) ** 2 + (k[3] * b) ** 2 <= 1,
        sp.sqrt((a - k[4]) ** 2 + (k[5] * b) ** 2) <= 1 + k[6] * a,
        k[7] * a + k[8] * b <= 0.7,
        sp.exp(k[9] * a) + (k[10] * b) ** 4 <= 2 + k[11],
    ]
    rows = sp.lambdify([(a, b), k], [each.lhs - each.rhs for each in limits])
    return puck(limits, parameters=dict.fromkeys(k, 0.5)), rows


@pytest.mark.parametrize(
    "options", [{}, {"time_budget": 1e-9}, {"time_budget": 1e-3}, {"max_corrections": 1}], ids=str
)
def test_no_command_breaks_random_convex_limits(options):
    (problem, rows), random, tightest = in_a_convex_set(), np.random.default_rng(0), []
    for _ in range(8):
        shape, controller = random.uniform(-0.9, 0.9, 12), Controller(problem, **options)
        controller.set_parameters(dict(zip(SHAPE, shape, strict=True)))
        run = simulate(controller, [0, 0, *random.uniform(-3, 3, 2)], 15, noise=0.01)
        tightest += [max(rows(command, shape)) for command in run.inputs]
    assert max(tightest) < 1e-6
    assert options.get("time_budget") or max(tightest) > -1e-3


@pytest.mark.parametrize("corrections", [1, 2])
def test_nor_does_one_after_wild_states_with_few_corrections(corrections):
    cone = [sp.sqrt(a**2) <= b / 5, a**2 + b**2 <= 144]
    problem, random = puck(cone, rate_limits={a: 20, b: 30}), np.random.default_rng(0)
    controller = Controller(problem)
    controller.allowance = controller.allowance._replace(
        corrections=corrections, cold_corrections=corrections
    )
    for _ in range(3000):
        size = 10.0 ** random.choice([0, 0, 0, 1, 10, 30, 100], 4)
        across, up = controller.step(size * random.uniform(-1, 1, 4)).input
        assert max(abs(across) - up / 5, np.hypot(across, up) - 12) < 1e-5


@pytest.mark.parametrize("grip", [0.02, 0.2, 2])
def test_a_command_is_brought_into_a_narrow_cone_from_any_side(grip, backend):
    """With no time, a cold start returns the nominal input, as confined."""
    nominal, width = sp.symbols("n:3"), sp.Symbol("width")
    problem = Problem(
        states=[x], inputs=[a, b, c], dynamics=[a + b + c], stage_cost=x**2 + a**2 + b**2 + c**2,
        sample_time=0.1, horizon=2, constraints=[sp.sqrt(a**2 + b**2) <= width * c],
        parameters={width: grip, **dict.fromkeys(nominal, 0)},
        nominal_input=dict(zip((a, b, c), nominal, strict=True)),
    )  # fmt: skip
    controller = Controller(problem, backend=backend, time_budget=1e-12)
    for wanted in np.random.default_rng(0).uniform(-5, 5, (30, 3)):
        controller.reset()
        controller.set_parameters(dict(zip(nominal, wanted, strict=True)))
        command = controller.step([0]).input
        assert np.hypot(*command[:2]) <= grip * command[2] + 1e-7


def test_the_safe_input_is_checked_against_them():
    with pytest.raises(PcmpcError, match=r"safe_input .* breaks the constraint"):
        ControllerSettings(safe_input=(1.0, 1.0), state_type="array").for_problem(in_a_circle())
    ring = puck([(a - 2) ** 2 + b**2 <= 1])
    found = ControllerSettings(state_type="array").for_problem(ring).safe_input
    assert found == pytest.approx((1, 0), abs=1e-3)


@cache
def lander():
    """It comes to rest at the tip of its glide slope, and its thrust passes the tip of its own."""
    z, vz, grip = sp.symbols("z vz grip")
    cost = 10 * (x**2 + y**2 + (z + 0.5) ** 2) + vx**2 + vy**2 + vz**2
    cones = [c >= sp.sqrt(a**2 + b**2) / grip, sp.sqrt(x**2 + y**2) <= z]
    return Problem(
        states=[x, y, z, vx, vy, vz], inputs=[a, b, c], dynamics=[vx, vy, vz, a, b, c - 2],
        stage_cost=cost + (a**2 + b**2 + (c - 2) ** 2) / 10, terminal_cost=cost,
        sample_time=0.1, horizon=20, constraints=cones, bounds={c: (None, 8)},
        parameters={grip: 0.5},
    )  # fmt: skip


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_plain_norms_converge_at_their_tips(noise, method):
    run = simulate(Controller(lander(), method), [1, 0.5, 4, 0, 0, 0], 70, noise=noise)
    assert all(step.converged for step in run.steps)
    assert np.mean([step.corrections for step in run.steps[1:]]) < 5
    assert np.abs(run.inputs).sum(axis=1).min() < 1e-3
    assert np.abs(run.states[-1, :3]).max() < 0.02
    assert (np.hypot(*run.inputs.T[:2]) <= run.inputs[:, 2] / 2 + 1e-6).all()


def test_both_back_ends_keep_a_cone_alike():
    in_c, in_numpy = (
        simulate(Controller(lander(), backend=backend, tolerance=1e-6), [1, 0.5, 4, 0, 0, 0], 4)
        for backend in ("c", "numpy")
    )
    np.testing.assert_allclose(in_c.inputs, in_numpy.inputs, atol=1e-3)
