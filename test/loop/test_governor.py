"""Whatever is wanted of it, the governor's motion keeps its limits exactly."""

import numpy as np
import pytest

from pcmpc_ros.loop.servo.governor import Governor


def governor_and_start(random):
    period = random.choice([0.002, 0.01, 0.05])
    highest, fastest, hardest = 10 ** random.uniform(-1.5, 0.7, (3, 4))
    governor = Governor(period, -highest / 2, highest, -fastest / 2, fastest, 5 * hardest * period)
    return governor, np.append(random.uniform(-0.5, 1, 4) * highest, np.zeros(4))


def keeps_limits(governor, states):
    positions, speeds = np.hsplit(np.array(states), 2)
    means = (speeds[1:] + speeds[:-1]) / 2
    assert np.diff(positions, axis=0) == pytest.approx(means * governor.period, abs=1e-12)
    excesses = (
        np.maximum(positions - governor.highest, governor.lowest - positions),
        np.maximum(speeds - governor.fastest, governor.slowest - speeds),
        np.abs(np.diff(speeds, axis=0)) - governor.step,
    )
    return max(each.max() for each in excesses) < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_no_wish_takes_it_past_a_limit(seed):
    random = np.random.default_rng(seed)
    governor, state = governor_and_start(random)
    states = [state]
    for wanted in np.repeat(random.normal(0, 5, (8, 4)), 50, axis=0):
        states.append(governor.after(states[-1], governor.acceleration(states[-1], wanted)))
    assert keeps_limits(governor, states)


@pytest.mark.parametrize("seed", range(20))
def test_each_plan_ends_at_rest_where_it_was_foreseen(seed):
    random = np.random.default_rng(seed)
    governor, state = governor_and_start(random)
    wanted = np.cumsum(random.uniform(-0.3, 1.05, (40, 4)) * governor.step, axis=0)
    states = governor.to_rest(state, wanted)
    assert keeps_limits(governor, [state, *states])
    assert not states[-1, 4:].any()
    assert states[-1, :4] == pytest.approx(governor.stopping_place(*np.split(states[39], 2)))


def test_it_lands_on_a_limit_and_brakes_no_sooner_than_it_must():
    governor = Governor(0.01, *np.array([[-1.0], [1.0], [-1.0], [1.0], [0.02]]))
    states = [np.zeros(2)]
    for _ in range(151):  # half a second each to speed up, to run and to brake
        states.append(governor.after(states[-1], governor.acceleration(states[-1], np.ones(1))))
    assert states[-1] == pytest.approx([1, 0], abs=1e-12)
