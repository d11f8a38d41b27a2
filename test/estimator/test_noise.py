"""With no noise stated, the filter finds it from the readings."""

import numpy as np
import pytest
import sympy as sp
from helpers import mass

from pcmpc_ros import Estimator, Problem


def heater():
    core, sensor, power = sp.symbols("core sensor power")
    return Problem(
        states=[core, sensor], inputs=[power], bounds={power: (0, 1)},
        dynamics=[(21 - core) / 150 + 0.4 * power, (core - sensor) / 20],
        stage_cost=(sensor - 40) ** 2, sample_time=1, horizon=40,
    )  # fmt: skip


def warmed(step, noise, seed=0, count=3000, **settings):
    """The errors in stated deviations, and the last estimate. The plant is not quite the model."""
    estimator, random = Estimator(heater(), ["sensor"], **settings), np.random.default_rng(seed)
    core, sensor, errors = 21.0, 21.0, []
    for power in np.repeat(random.uniform(0, 1, count // 500), 500):
        core += (21 - core) / 140 + 0.42 * power
        sensor += (core - sensor) / 22
        read = sensor + random.normal(0, noise)
        estimate = estimator.update(
            [round(step * round(read / step), 2) if step else read], [power]
        )
        errors.append((estimate.state[1] - sensor) / np.sqrt(estimate.covariance[1, 1]))
    return np.array(errors[100:]), estimate


@pytest.mark.parametrize(
    ("step", "noise"), [(0.3223, 0), (0.3223, 0.05), (0.3223, 0.3), (0.0625, 0), (1, 0), (0, 0.2)]
)
def test_its_errors_are_as_it_says_and_it_rejects_no_steps(step, noise):
    errors, last = warmed(step, noise)
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 1.5
    assert np.mean(np.abs(errors) < 2) > 0.9
    assert last.rejected < 3


def test_a_stated_noise_is_kept():
    assert warmed(0.3223, 0, count=500, measurement_noise=0.01)[1].covariance[1, 1] < 0.01**2


@pytest.mark.parametrize("wild", [0.05, 3.0, 1e300])
def test_a_wild_reading_is_not_taken_for_a_step(wild):
    estimator = Estimator(mass(), ["x"])
    before = [estimator.update([1], [0]) for _ in range(80)][-1]
    for in_a_row in (1, 1, 2, 2):
        for _ in range(in_a_row):
            assert estimator.update([1 + wild]).state == pytest.approx([1, 0], abs=0.02)
        after = [estimator.update([1]) for _ in range(40)][-1]
    assert after.covariance == pytest.approx(before.covariance, rel=0.01)
