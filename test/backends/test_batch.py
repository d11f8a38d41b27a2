import numpy as np
import pytest
import sympy as sp
from helpers import goal, pendulum, u, v, x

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
