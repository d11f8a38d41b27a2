import numpy as np
import pytest
from bag_making import build, header

from benchmarks.delay import tracking_cost
from pcmpc_ros import PcmpcError
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

SECOND = 10**9
TRAJECTORY = {"reference_type": "joint_trajectory", "reference_fields": ["mass/position"]}


def pilot_for(name, **overrides):
    scenario = Scenario(name, overrides)
    return Pilot(scenario.problem, scenario.controller)


def tick_at(pilot, seconds, state):
    now = round(seconds * SECOND)
    tick = pilot.decide(now, None if state is None else Measurement(np.array(state, float), now))
    if tick:
        pilot.sent(tick)
    return tick


def trajectory(points, start=0.0, joint="mass"):
    kind = "trajectory_msgs/msg/JointTrajectory"
    made = [
        build(f"{kind}Point", positions=p, time_from_start=header(time).stamp) for time, p in points
    ]
    return build(kind, header=header(start), joint_names=[joint], points=made)


def path(points, frame="odom"):
    poses = [build("geometry_msgs/msg/PoseStamped") for _ in points]
    for each, point in zip(poses, points, strict=True):
        each.pose.position.x, each.pose.position.y = point
    return build("nav_msgs/msg/Path", header=header(0, frame), poses=poses)


def test_compensation_undoes_a_delay_of_three_periods():
    prompt = tracking_cost(delay=0, compensate=False)
    assert tracking_cost(delay=3, compensate=True) == pytest.approx(prompt, rel=0.1)
    assert tracking_cost(delay=3, compensate=False) > 2 * prompt


def test_the_age_of_a_state_is_compensated_with_the_commands_sent_since():
    pilot = pilot_for("diffdrive", compensate_delay=True)
    speeds = [tick_at(pilot, time, [0, 0, 0]).input[0] for time in (1.0, 1.1)]
    tick = pilot.decide(round(1.2 * SECOND), Measurement(np.zeros(3), round(1.05 * SECOND)))
    assert tick.state[0] == pytest.approx(0.05 * speeds[0] + 0.1 * speeds[1], rel=1e-4)


def test_a_trajectory_is_previewed_from_the_present_value_and_holds_its_end():
    pilot = pilot_for("friction", **TRAJECTORY)
    pilot.follow(trajectory([(0.4, [1.0]), (0.8, [3.0])], start=10.2), 10 * SECOND, "")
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
def test_a_bad_trajectory_is_refused_and_the_last_one_stays(message, cause):
    pilot = pilot_for("friction", **TRAJECTORY)
    pilot.follow(trajectory([(0, [0.0]), (10, [10.0])]), SECOND, "")
    with pytest.raises(PcmpcError, match=cause):
        pilot.follow(message, SECOND, "")
    assert tick_at(pilot, 3, [0, 0]).parameters[0, 0] == pytest.approx(2)


def test_the_robot_goes_round_the_obstacle_and_across_pi_to_the_end_of_its_path(method):
    scenario = Scenario("diffdrive", {"method": method})
    run = simulate_pilot(Pilot(scenario.problem, scenario.controller), scenario.simulator)
    assert {tick.status for tick in run.steps} == {"converged"}
    assert np.linalg.norm(run.states[:, :2] - [2, 0.1], axis=1).min() == pytest.approx(
        0.4, abs=1e-3
    )
    assert run.final_state == pytest.approx([2.5, 1.5, np.pi], abs=0.02)


def test_a_paths_heading_stays_beside_the_unwrapped_state():
    pilot = pilot_for("diffdrive", path=[0, 0, -5, 0])
    tick_at(pilot, 1, [0, 0, 3.1])
    tick = tick_at(pilot, 1.1, [0, 0, -3.1])
    assert (tick.state[2], tick.parameters[2, 0]) == pytest.approx((2 * np.pi - 3.1, np.pi))


def test_paths_that_are_closed_empty_or_in_another_frame():
    pilot = pilot_for("diffdrive")
    with pytest.raises(PcmpcError, match="frame 'map', but the state is in 'odom'"):
        pilot.follow(path([(0, 0), (1, 0)], "map"), SECOND, "odom")
    pilot.follow(path([(0, 0), (0, 0), (3, 0), (3, 3), (0, 3), (0, 0)]), SECOND, "odom")
    assert tick_at(pilot, 1, [0, 0.01, 0]).parameters[0, -1] == pytest.approx(1.5)
    pilot.follow(path([]), SECOND, "odom")
    assert tick_at(pilot, 2, [1, 2, 0.5]).parameters[:4, -1] == pytest.approx([1, 2, 0.5, 0])


@pytest.mark.parametrize("auto_resume", [False, True])
def test_only_failures_in_a_row_stop_and_only_auto_resume_goes_on(auto_resume):
    pilot = pilot_for("hicks", max_failures=2, auto_resume=auto_resume)
    assert tick_at(pilot, 1, None) is None
    good, undefined = [0.46, 3.4], [0.46, -1e-9]
    states = [good, undefined, good, undefined, undefined, undefined, good]
    ticks = [tick_at(pilot, 30 * k, state) for k, state in enumerate(states)]
    assert [bool(tick.stop) for tick in ticks] == [False] * 4 + [True, True, not auto_resume]
    assert (ticks[4].stop, ticks[4].input) == (Stop.SOLVER_FAILURES, [1.0])
