"""Joint trajectories on a single mass: previews, splicing and stops."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, stiff_at_rest, u, v, x
from piloting import SECOND, Machine, pilot_for, tick_at, trajectory
from scipy.interpolate import BPoly

from pcmpc_ros import PcmpcError
from pcmpc_ros.loop.tick import Stop

TRAJECTORY = {"reference_type": "joint_trajectory", "reference_fields": ["mass/position"]}
pace = sp.Symbol("pace")


def joint(**values):
    cost = 100 * (x - goal) ** 2 + (v - pace) ** 2 + u**2 / 100
    return pilot_for(
        mass(stage_cost=cost, parameters={goal: 0.0, pace: 0.0}),
        state_fields=["mass/position", "mass/velocity"],
        reference_type="joint_trajectory",
        reference_parameters=["goal", "pace"],
        reference_fields=["mass/position", "mass/velocity"],
        **values,
    )


@stiff_at_rest
def test_a_trajectory_is_previewed_from_the_present_value_and_holds_its_end():
    pilot = pilot_for("friction", **TRAJECTORY)
    pilot.follow(trajectory([(0.4, [1.0]), (0.8, [3.0])], start=10.2), 10 * SECOND)
    assert tick_at(pilot, 10, [0, 0]).parameters[0] == pytest.approx([0, 0, 0.5, 1, 2, 3])
    with pytest.raises(PcmpcError, match="target follows the reference"):
        pilot.tune({"target": 0})
    assert tick_at(pilot, 12, [0, 0]).parameters[0] == pytest.approx([3] * 6)
    pilot.tune({"target": 0})


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (trajectory([(1, [1.0])], joint="other"), "but not 'mass'"),
        (trajectory([(1, [])]), "needs a position for each joint"),
        (trajectory([(1, [np.nan])]), "finite"),
        (trajectory([(1, [1.0]), (1, [2.0])]), "must increase"),
    ],
)
@stiff_at_rest
def test_a_bad_trajectory_is_refused_and_the_last_one_stays(message, cause):
    pilot = pilot_for("friction", **TRAJECTORY)
    tick_at(pilot, 1, [0, 0])
    pilot.follow(trajectory([(0, [0.0]), (10, [10.0])]), SECOND)
    with pytest.raises(PcmpcError, match=cause):
        pilot.follow(message, SECOND)
    assert tick_at(pilot, 3, [0, 0]).parameters[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("values", [{}, {"parameters.goal": 1.5}])
def test_the_first_trajectory_creeps_from_the_measured_position(delay, values):
    machine = Machine(joint(**values), [1.5, 0])
    machine.run(delay)
    machine.send(trajectory([(4, [1.6])]))
    positions = machine.run(6)[:, 0]
    assert positions[:41] == pytest.approx(np.linspace(1.5, 1.6, 41), abs=2e-3)
    assert (positions[-1], machine.pilot.reference.status) == (pytest.approx(1.6), "end reached")


def test_a_goal_from_the_file_counts_but_no_ramp_starts_there():
    assert Machine(joint(**{"parameters.goal": 0.0}), [1.5, 0]).run(5)[-1, 0] == pytest.approx(
        0, abs=1e-4
    )
    machine = Machine(joint(**{"parameters.goal": 0.0}), [1.5, 0])
    machine.send(trajectory([(4, [1.6])]))
    assert machine.run(5)[:, 0].min() > 1.499


@pytest.mark.parametrize("orders", [2, 3])
def test_derivatives_give_the_cubic_or_quintic_through_them(orders):
    times, points = [0, 0.7, 2], np.random.default_rng(0).normal(size=(3, orders))
    pilot = joint()
    pilot.follow(trajectory([(t, *p[:, None]) for t, p in zip(times, points, strict=True)]), SECOND)
    exact, ahead = BPoly.from_derivatives(times, points), 0.1 * np.arange(16)
    np.testing.assert_allclose(
        tick_at(pilot, 1, [0, 0]).parameters, [exact(ahead), exact(ahead, 1)], atol=1e-9
    )


def test_a_ramp_to_a_point_with_a_velocity_starts_at_rest():
    pilot = joint()
    pilot.follow(trajectory([(1, [3.0], [0.0])]), SECOND)
    share = np.minimum(0.1 * np.arange(16), 1)
    assert tick_at(pilot, 1, [2, 0]).parameters[0] == pytest.approx(2 + 3 * share**2 - 2 * share**3)


def test_a_trajectory_for_the_future_leaves_the_running_one_in_force():
    machine = Machine(joint(), [0, 0])
    machine.send(trajectory([(10, [10.0])]))
    machine.run(1)
    machine.send(trajectory([(2, [0.0])], start=5))
    machine.send(trajectory([(1, [1.0])], start=8))
    machine.run(9)
    expected = np.interp(1 + 0.1 * np.arange(100), [1, 5, 7, 8, 9], [0, 4, 0, 0, 1])
    assert [tick.parameters[0, 0] for tick in machine.ticks] == pytest.approx(expected, abs=1e-6)


def test_an_empty_trajectory_stops_here_and_one_that_is_long_over_is_refused():
    machine = Machine(joint(), [0, 0])
    machine.send(trajectory([(10, [10.0])]))
    machine.run(5)
    with pytest.raises(PcmpcError, match="ended 3 s ago"):
        machine.send(trajectory([(2, [-9.0])], start=1))
    machine.send(trajectory([]))
    assert machine.run(5)[-1] == pytest.approx([5, 0], abs=1e-4)


@pytest.mark.parametrize("seconds", [2, 6])
@pytest.mark.parametrize("reason", [Stop.DEACTIVATED, Stop.STALE_STATE])
def test_a_machine_that_was_moved_during_a_stop_stays_there(reason, seconds):
    machine = Machine(joint(auto_resume=reason is Stop.STALE_STATE), [1.5, 0])
    machine.send(trajectory([(4, [1.6])]))
    machine.run(seconds)
    machine.stop(reason)
    machine.state = np.array([-0.5, 0])
    assert machine.run(3)[:, 0] == pytest.approx(-0.5, abs=1e-6)
    assert any("Send it again" in each.text for each in machine.pilot.reference.notices) == (
        seconds < 4
    )
    machine.send(trajectory([(1, [-0.4])]))
    assert machine.run(3)[:, 0] == pytest.approx(-0.45, abs=0.055)


def test_auto_resume_goes_on_with_a_trajectory_from_where_it_paused():
    machine = Machine(joint(auto_resume=True), [0, 0])
    machine.send(trajectory([(4, [1.0])]))
    machine.run(2)
    machine.stop(Stop.STALE_STATE)
    assert machine.run(4)[[1, -1], 0] == pytest.approx([0.5, 1], abs=0.03)


@pytest.mark.parametrize(
    ("cost", "fields"),
    [
        ((x - goal) ** 2, ["mass/position", "mass/velocity"]),
        (1 - sp.cos(x - goal), ["other/position", "other/velocity"]),
        ((3 * x - goal + 1) ** 2, ["other/position", "other/velocity"]),
    ],
)
def test_with_nothing_sent_nothing_moves(cost, fields):
    problem = mass(stage_cost=10 * cost + v**2 + u**2)
    for position in np.random.default_rng(0).uniform(-20, 20, 10):
        pilot = pilot_for(problem, state_fields=fields, reference_parameters=["goal"], **TRAJECTORY)
        assert Machine(pilot, [position, 0]).run(2)[:, 0] == pytest.approx(position, abs=1e-5)
