"""The Estimator alone: against the textbook's filter, and with bad readings."""

import numpy as np
import pytest
import sympy as sp
from helpers import mass, pendulum, shipped, u, v, x

from pcmpc_ros import Estimator, PcmpcError, Problem, simulate

NOISES = {"measurement_noise": 0.02, "process_noise": [0.003, 0.01]}
A, B = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])


def jacobian(function, at):
    return np.transpose([function(at + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(at))])


def swing(state, push):
    return state + 0.1 * np.array([state[1], push - 9.81 * np.sin(state[0])])


@pytest.mark.parametrize(
    ("problem", "move", "sense"),
    [
        (
            mass(outputs={"y": x + v / 2}),
            lambda s, push: A @ s + B * push,
            lambda s: s[:1] + s[1] / 2,
        ),
        (pendulum(integrator="euler", outputs={"y": sp.sin(x)}), swing, lambda s: np.sin(s[:1])),
    ],
    ids=["linear", "nonlinear"],
)
def test_it_equals_the_textbooks_filter(problem, move, sense, backend):
    estimator = Estimator(problem, ["y"], **NOISES, backend=backend)
    random = np.random.default_rng(0)
    true = np.array([0.2, 0.1])
    state, _, covariance, _ = estimator.update(sense(true))
    for push in random.normal(size=15):
        true = move(true, push)
        reading = sense(true) + random.normal(0, 0.02)
        moves = jacobian(lambda s, push=push: move(s, push), state)
        state = move(state, push)
        covariance = moves @ covariance @ moves.T + np.diag([0.003, 0.01]) ** 2
        rows = jacobian(sense, state)
        gain = covariance @ rows.T / (rows @ covariance @ rows.T + 0.02**2)
        state = state + gain @ (reading - sense(state))
        covariance = covariance - gain @ rows @ covariance
        estimate = estimator.update(reading, [push])
        np.testing.assert_allclose(estimate.state, state, atol=1e-9)
        np.testing.assert_allclose(estimate.covariance, covariance, atol=1e-9)


def test_its_errors_are_as_large_as_its_covariance_says():
    sizes, estimator = [], Estimator(mass(), [x], **NOISES)
    for seed in range(30):
        random, true = np.random.default_rng(seed), np.zeros(2)
        estimator.reset()
        for step in range(60):
            true = A @ true + B * np.sin(step) + random.normal(0, [0.003, 0.01])
            estimate = estimator.update(true[:1] + random.normal(0, 0.02), [np.sin(step)])
            error = estimate.state - true
            sizes += [error @ np.linalg.solve(estimate.covariance, error)] * (step > 10)
    assert np.mean(sizes) == pytest.approx(2, rel=0.15)


def test_the_back_ends_agree_on_many_readings_with_gaps_and_jumps():
    run = simulate(shipped("quadrotor"), [1, -1, 0.5] + [0] * 9, 25)
    readings = run.states[:, [0, 1, 2, 6, 7, 8]] + np.random.default_rng(0).normal(0, 1e-3, (25, 6))
    readings[5:8, 1], readings[15:, 0] = np.nan, readings[15:, 0] + 3
    last = []
    for backend in ("c", "numpy"):
        names = ["x", "y", "z", "roll", "pitch", "yaw"]
        estimator = Estimator(shipped("quadrotor"), names, 1e-3, None, ["mass"], backend=backend)
        inputs = [None, *run.inputs]
        last.append([estimator.update(*pair) for pair in zip(readings, inputs, strict=False)][-1])
    np.testing.assert_allclose(last[0].state, last[1].state, atol=1e-6)
    assert last[0].rejected == last[1].rejected == 2
    assert np.linalg.eigvalsh(last[0].covariance).min() > 0


def speeds_in_units(length, force):
    problem = mass(dynamics=[v, u * length / force], bounds={u: (-5 * force, 5 * force)})
    estimator, random, times = Estimator(problem, "x"), np.random.default_rng(0), np.arange(60) / 10
    places = (times**2 / 2 + random.normal(0, 0.01, 60)) * length
    return np.array([estimator.update([at], [force]).state[1] / length for at in places])


def test_the_defaults_work_alike_in_any_units():
    plain = speeds_in_units(1, 1)
    assert np.abs(plain - np.arange(60) / 10)[10:].max() < 0.1
    np.testing.assert_allclose(speeds_in_units(1e-6, 1e5), plain, atol=1e-6)


@pytest.mark.parametrize("wild", [3.0, 1e300, np.inf])
def test_a_wild_reading_is_rejected_and_a_true_jump_is_followed(wild, backend):
    estimator = Estimator(mass(), ["x"], 1e-3, backend=backend)
    for _ in range(60):
        estimator.update([1], [0])
    estimate = estimator.update([wild])
    assert (estimate.rejected, *estimate.state) == pytest.approx([1, 1, 0])
    estimator.update([1])
    assert [estimator.update([5]).state for _ in range(4)][-1] == pytest.approx([5, 0], abs=0.01)


def test_a_wrap_is_no_jump(backend):
    estimator = Estimator(mass(angles=[x]), ["x"], 1e-3, backend=backend)
    for angle in np.arange(40) * 0.3:
        estimate = estimator.update([(angle + np.pi) % (2 * np.pi) - np.pi], [0])
    assert (estimate.rejected, *estimate.state) == pytest.approx([0, angle, 3], abs=1e-3)


@pytest.mark.parametrize("true", [2.5, 0.05, -1])
def test_a_mass_is_learned_and_stays_positive(true, backend):
    m = sp.Symbol("m")
    problem = Problem(
        states=[x, v], inputs=[u], dynamics=[v, u / m], stage_cost=x**2 + u**2, parameters={m: 1},
        sample_time=0.1, horizon=15, bounds={u: (-2, 2)},
    )  # fmt: skip
    estimator = Estimator(problem, "x", 1e-3, None, "m", backend=backend)
    state = np.zeros(2)
    masses = []
    for push in np.cos(np.arange(300) / 3):
        state = A @ state + B * push / true
        masses.append(estimator.update(state[:1], [push]).parameters["m"])
    assert min(masses) > 0
    assert true < 0 or masses[-1] == pytest.approx(true, rel=0.02)


def test_what_cannot_be_revealed_is_named():
    with pytest.raises(PcmpcError, match="cannot reveal x, goal, on which"):
        Estimator(mass(), ["v"], estimated_parameters=["goal"])
    a, b = sp.symbols("a b")
    problem = mass(dynamics=[v, a * b * u], stage_cost=x**2 + u**2, parameters={a: 1, b: 2})
    with pytest.warns(UserWarning, match="cannot reveal a, b, or tell them apart"):
        Estimator(problem, ["x"], estimated_parameters=[a, b]).update([1])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Estimator(mass(), ["speed"]), "unknown state or output"),
        (lambda: Estimator(mass(), ["x"], [1, 2]), "measurement_noise needs one value or 1"),
        (lambda: Estimator(mass(), ["x"], 0), "must be above zero"),
        (lambda: Estimator(mass()).update([1]), "needs 2 numbers"),
        (lambda: Estimator(mass()).update([1, 2], [np.nan]), "only finite numbers"),
    ],
)
def test_bad_arguments_are_refused(attempt, message):
    with pytest.raises(PcmpcError, match=message):
        attempt()


@pytest.mark.filterwarnings("error")
def test_two_headings_that_disagree_bring_a_warning_but_understated_noise_does_not():
    def run(apart, noise):
        estimator = Estimator(shipped("diffdrive"), ["x", "y", "heading", "heading"], 0.01)
        for errors in np.random.default_rng(0).normal(0, noise, (100, 4)):
            estimator.update(errors + [0, 0, 0, apart], [0, 0])

    run(0, 0.2)
    run(2 * np.pi, 0.01)
    with pytest.warns(UserWarning, match="readings of heading disagree"):
        run(1.2, 0.01)
