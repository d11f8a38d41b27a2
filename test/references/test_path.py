"""A differential drive in closed loop, on paths that turn back, close and cross."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import shipped
from piloting import Machine, path, pilot_for, tick_at

from pcmpc_ros.loop.tick import Stop

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
CLOSED = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0)]
CROSSING = [(0, 0), (4, 0), (4, 2), (2, 2), (2, -2)]


def robot(start, **values):
    pilot = pilot_for(
        shipped("diffdrive"),
        state_type="odometry",
        reference_type="path",
        reference_parameters=["target_x", "target_y", "target_heading", "target_speed"],
        **{"parameters.obstacle_x": 1000.0, **values},
    )
    return Machine(pilot, start)


def to_the_end(machine, points, seconds=120):
    machine.send(path(points))
    states = machine.run(seconds, until=lambda: machine.pilot.reference.status == "end reached")
    assert machine.pilot.reference.status == "end reached"
    return np.vstack([states, machine.run(3)])


def length(points):
    return np.linalg.norm(np.diff(np.array(points)[:, :2], axis=0), axis=1).sum()


def assert_visits_in_order(states, points, within):
    for point in points:
        near = np.linalg.norm(states[:, :2] - point[:2], axis=1) <= within
        assert near.any(), point
        states = states[near.argmax() :]


def test_with_nothing_sent_nothing_moves(method):
    for start in [[5, 3, 0], *np.random.default_rng(0).uniform(-9, 9, (10, 3))]:
        assert np.abs(robot(start, method=method).run(3) - start).max() < 1e-4


def test_a_goal_from_the_file_still_counts():
    machine = robot([5, 3, 0], **{"parameters.target_x": 7.0})
    assert machine.run(10)[-1] == pytest.approx([7, 3, 0], abs=0.01)


def test_out_and_back():
    machine = robot([0, 0, 0])
    states = to_the_end(machine, [(0, 0), (3, 0), (0, 0)])
    assert sum(0.1 * min(tick.input[0], 0) for tick in machine.ticks) > -0.2  # it turns round
    assert states[:, 0].max() == pytest.approx(3, abs=0.06)
    assert states[-1, :2] == pytest.approx([0, 0], abs=0.05)
    assert (np.cos(states[-1, 2]), length(states)) == pytest.approx((-1, 6), rel=0.1)


def test_a_robot_on_the_second_row_finishes_that_row():
    states = to_the_end(robot([5, 0.6, np.pi]), [(0, 0), (40, 0), (40, 0.6), (0, 0.6)])
    assert (*states[-1, :2], length(states)) == pytest.approx((0, 0.6, 5), abs=0.05)


@pytest.mark.parametrize("start", [[0, 0.1, 0], [-0.1, 0, 0], [0, 0.1, -np.pi / 2], [0, 0.3, 0]])
def test_a_closed_square_is_driven_once(start):
    states = to_the_end(robot(start), SQUARE)
    assert_visits_in_order(states, SQUARE[1:], 0.3)
    assert 3 < length(states) < 4.6


@pytest.mark.parametrize("every", [1, 10, 100])
@pytest.mark.parametrize("points", [CLOSED, CROSSING])
def test_a_path_that_is_sent_again_and_again_is_driven_as_if_sent_once(points, every):
    once, again = robot([0, 0, 0]), robot([0, 0, 0])
    once.send(path(points))
    states = again.run(60, lambda step: step % every or again.send(path(points)))
    np.testing.assert_array_equal(states, once.run(60))
    assert length(states) == pytest.approx(12, abs=1)
    assert [each.text[:27] for each in again.pilot.reference.notices] == [
        "reached the end of the path"
    ]


def test_a_finished_lap_can_be_asked_for_again_and_a_path_can_grow():
    machine = robot([0, 0, 0])
    to_the_end(machine, SQUARE)
    assert length(to_the_end(machine, SQUARE)) > 3
    machine = robot([0, 0, 0])
    machine.send(path(CLOSED))
    machine.run(22)
    assert length(to_the_end(machine, [*CLOSED, (0, -1)])) < 3.5


@pytest.mark.parametrize("state_first", [False, True])
def test_a_path_in_another_frame_is_refused_whenever_it_comes(state_first):
    machine = robot([0, 0, 0])
    machine.run(0.1 * state_first)
    machine.send(path([(0, 0), (1, 0)], "map"))
    assert np.abs(machine.run(2)).max() < 1e-4
    assert "frame 'map', but the state is in 'odom'" in machine.pilot.reference.notices[0].text


def test_an_empty_path_or_a_change_of_the_states_frame_means_stop_here():
    for frame, message in (("odom", path([])), ("map", None)):
        machine = robot([0, 0, 0], path=[0, 0, 9, 0])
        machine.run(1)
        if message:
            machine.send(message)
        tick = tick_at(machine.pilot, 3, [1, 2, 0.5], frame)
        assert tick.parameters[:4, -1] == pytest.approx([1, 2, 0.5, 0])


def test_orientations_ask_for_reversing_and_a_final_heading():
    points = [(0, 0, 0), (2, 0, 0), (1, 0, np.pi / 2)]
    states = to_the_end(robot([0, 0, 0], path_orientations=True), points)
    assert states[:, 0].max() == pytest.approx(2, abs=0.06)
    assert np.abs(states[states[:, 0] > 1.1, 2]).max() < 0.01
    assert states[-1] == pytest.approx(points[-1], abs=0.06)


@pytest.mark.parametrize("reason", [Stop.DEACTIVATED, Stop.STALE_STATE])
def test_after_a_stop_the_robot_starts_from_where_it_is(reason):
    machine = robot([0, 0, 0], auto_resume=reason is Stop.STALE_STATE)

    def carry(to):
        machine.stop(reason)
        machine.state = np.array(to, float)

    machine.run(1)
    carry([-2, 1, 1])
    assert np.abs(machine.run(2) - [-2, 1, 1]).max() < 1e-4
    machine.send(path([(-2, 1), (8, 1)]))
    machine.run(4)
    carry([6, 1, 0])
    assert length(machine.run(10)) == pytest.approx(2, abs=0.05)
    carry([3, 3, 2])
    assert np.abs(machine.run(2) - [3, 3, 2]).max() < 1e-4


@pytest.mark.parametrize("seed", range(20))
def test_random_paths_are_driven_to_their_end_in_order_and_once(seed):
    random, points = np.random.default_rng(seed), [np.zeros(2)]
    while len(points) < 8:
        # Going back to an earlier point makes cusps, and stretches that are driven twice.
        point = (
            points[random.integers(len(points))]
            if random.random() < 0.4
            else random.uniform(-2, 2, 2)
        )
        if length([point, points[-1]]) > 0.8:
            points.append(point)
    sent = points
    if seed % 2:  # as a planner gives it: dense, and with jitter
        sent = np.vstack([np.linspace(a, b, 100) for a, b in pairwise(points)])
        sent += random.normal(0, 0.002, sent.shape)
    states = to_the_end(robot([0, 0, random.uniform(-3, 3)]), sent)
    assert_visits_in_order(states, points, 0.3)
    assert states[-1, :2] == pytest.approx(points[-1], abs=0.1)
    assert length(states) == pytest.approx(length(points), rel=0.15)
