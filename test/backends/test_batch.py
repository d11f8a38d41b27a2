"""The model at many points at once, and the C's own vector sine, cosine and tanh."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, pendulum, u, v, x

from pcmpc_ros.backends.batch import Batch
from pcmpc_ros.backends.motion import Motion


@pytest.mark.parametrize("integrator", ["rk4", "implicit"])
def test_many_points_give_what_each_gives_alone(backend, integrator):
    slopes = [v, goal * u - sp.sin(x)]
    problem = pendulum(dynamics=slopes, integrator=integrator, outputs={"tip": goal * sp.cos(x)})
    outputs = list(problem.definition.outputs.values())
    batch, motion = Batch(problem, backend, [0], outputs), Motion(problem, "numpy", [0], outputs)
    random = np.random.default_rng(0)
    w, p = random.normal(size=(11, 4)), random.uniform(size=(11, 2))  # no multiple of the lanes
    found = [*batch.step(w, p, True), *batch.measure(w, p)]
    for index, (point, values) in enumerate(zip(w, p, strict=True)):
        motion.w[:], motion.p[:] = point, values
        motion.step()
        motion.measure()
        alone = motion.next, motion.jacobian, motion.output, motion.output_jacobian
        for many, one in zip(found, alone, strict=True):
            np.testing.assert_allclose(many[index], one, atol=1e-10)


@pytest.mark.parametrize("size", [1e-9, 1, 30, 1e5, 1e9])
def test_our_sine_cosine_and_tanh_are_good_to_a_few_roundings(size):
    forms = {"sine": sp.sin(x), "cosine": sp.cos(x), "tanh": sp.tanh(x)}
    problem = mass(outputs=forms)
    at = size * np.random.default_rng(0).uniform(-1, 1, 2000)
    at = np.concatenate([at, np.pi / 2 * np.arange(-200, 200), [np.inf, -np.inf, np.nan]])
    batch = Batch(problem, "c", [], [problem.definition.outputs[name] for name in forms])
    found = batch.measure(np.outer(at, [1, 1, 1]), np.ones((len(at), len(problem.parameters) + 1)))[
        0
    ]
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(found.T, [np.sin(at), np.cos(at), np.tanh(at)], rtol=1e-15)
