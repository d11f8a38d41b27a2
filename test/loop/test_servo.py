"""Each way to command a servo, against MuJoCo with lag, sag, noise and uneven arrival."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bag_making import messages_of, write_bag

from benchmarks.mujoco_arm import START, Flaws, trajectory
from benchmarks.mujoco_servo import SERVOS, ServoBench
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.state_tracker import Measurement

FAR = np.array([0.9, 0.5, -0.6, 0.7, -0.5, 0.8])  # in two seconds
JOINTS = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_roll", "wrist_pitch", "tool_roll"]
GENTLE = {f"parameters.{joint}.acceleration.max": 2.0 for joint in JOINTS}
GENTLE |= {f"parameters.{joint}.velocity.max": 1.0 for joint in JOINTS}
EXACTLY = 1 + 1e-6

pytestmark = pytest.mark.slow
EACH = pytest.mark.parametrize("interface", SERVOS)
BY_POSITION = pytest.mark.parametrize("interface", ["position", "trajectory"])


def holding(interface, start=START, settings=(), **flaws):
    flaws = Flaws(**{"lag": 0.08, "sag": 1.0, "noise": 1e-4, "jitter": 0.012, **flaws})
    bench = ServoBench(interface, flaws, start=start, **{**GENTLE, **dict(settings)})
    bench.run(1)
    return bench


def in_mid_move(interface, **changes):
    bench = holding(interface, **changes)
    bench.goal = bench.move(FAR, 2)
    assert 0.6 < bench.run(1) < 0.8
    return bench


def stays(bench, within=1e-3):
    here = bench.positions
    return bench.run(1) < 0.02 and np.abs(bench.positions - here).max() < within


def said(bench, text):
    return any(text in each for each in bench.warnings)


@EACH
def test_it_starts_where_the_arm_is_and_neither_shakes_nor_creeps(interface):
    bench = holding(interface)
    first = bench.commanded()[0][0]
    assert first == pytest.approx(0 * START if interface == "velocity" else START, abs=5e-4)
    assert np.abs(bench.positions - START).max() > 1e-3  # it does sag
    assert stays(bench)
    assert stays(bench, 2e-4)
    assert bench.warnings == []


@EACH
def test_it_follows_as_closely_as_the_servo_could_by_itself(interface):
    bench = holding(interface)
    alone = ServoBench("velocity" if interface == "velocity" else "position", bench.flaws)
    for _ in range(100):
        alone.impose(0 * START if interface == "velocity" else START)
    alone.data.qpos = bench.positions
    share = np.minimum(np.arange(301) / 200, 1)
    path = START + np.outer(share**3 * (10 - 15 * share + 6 * share**2), FAR)
    speeds = np.outer(15 * share**2 * (1 - share) ** 2, FAR)
    bench.send(*((k / 100, path[k], speeds[k]) for k in range(0, 201, 10)))
    errors = []
    for step in range(1, 301):
        bench.step()
        alone.impose((path[step] - path[step - 1]) * 100 if interface == "velocity" else path[step])
        errors.append(np.abs([bench.positions, alone.positions] - path[step]))
    ours, its_own = np.max(errors, axis=(0, 2))
    assert ours < its_own + 1e-3
    assert errors[-1][0].max() < errors[-1][1].max() + 1e-3
    assert (bench.warnings, bench.share_of_limits() < EXACTLY) == ([], True)


@EACH
@pytest.mark.parametrize("way", ["deactivate", "empty", "clock", "stale", "solver"])
def test_a_stop_in_mid_move_ramps_down_and_holds(interface, way):
    bench = in_mid_move(interface)
    here = bench.positions
    if way == "deactivate":
        bench.deactivate()
        assert np.abs(bench.data.qvel).max() < 0.02
    elif way == "empty":
        bench.send()
    elif way == "clock":
        bench.halt(Stop.CLOCK_JUMP)
    elif way == "stale":
        bench.is_heard = False
    else:
        solve = bench.pilot.controller.step
        bench.pilot.controller.step = lambda *a, **k: replace(solve(*a, **k), converged=False)
    assert bench.run(1.2) < 0.8
    assert np.abs(bench.positions - here).max() < 0.3
    assert stays(bench, 6e-3 if interface == "velocity" else 1e-3)  # at zero speed, it creeps
    assert 0.99 < bench.share_of_limits() < EXACTLY


def test_a_plan_that_is_the_last_brings_the_arm_to_rest_within_the_limits():
    bench = in_mid_move("trajectory")
    for _ in range(150):
        bench.impose(None)
    assert np.abs(bench.data.qvel).max() < 1e-3
    assert 0.99 < bench.share_of_limits() < EXACTLY


def test_a_plan_that_would_come_too_late_is_not_sent():
    bench = in_mid_move("trajectory", jitter=0)
    pilot = bench.pilot
    tick = pilot.decide(bench.now, Measurement(bench.positions, bench.now))
    assert pilot.machine.outgoing(tick, delay=60_000_000) is None
    pilot.sent(tick)
    for _ in range(6):
        bench.impose(None)
    bench.run(2)
    assert bench.positions == pytest.approx(bench.goal, abs=0.01)
    assert bench.share_of_limits() < EXACTLY


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_the_watchdog_is_told_to_hold_the_position_or_to_send_zero_speed(interface):
    bench = in_mid_move(interface)
    told = bench.pilot.machine.safe_command()
    assert told == ([0.0] * 6 if interface == "velocity" else bench.sent[-1].tolist())
    bench.halt(Stop.WATCHDOG)
    bench.run(0.8)
    assert bench.sent[-80].tolist() == told
    assert stays(bench, 3e-3)


@EACH
def test_after_late_states_the_trajectory_goes_on_from_rest(interface):
    bench = in_mid_move(interface)
    bench.is_heard = False
    bench.run(0.33)
    bench.is_heard = True
    assert bench.run(3) < 0.8
    assert bench.positions == pytest.approx(bench.goal, abs=0.01)
    assert bench.share_of_limits() < EXACTLY


@EACH
def test_far_goals_are_met_at_the_limits_and_no_limit_is_passed(interface):
    bench = holding(interface, settings={"parameters.elbow.position.max": 1.9}, sag=0, noise=0)
    bench.pilot.tune({"elbow.goal": 2.5, "shoulder_pan.goal": -1.0})
    bench.run(3)
    states = np.array([tick.state for tick in bench.ticks])
    assert (states[:, 0].min(), states[:, 2].max()) == pytest.approx((-1, 1.9), abs=1e-3)
    assert interface == "velocity" or states[:, 2].max() <= 1.9 + 1e-9  # speeds arrive unevenly
    assert np.abs(states[:, 6]).max() == pytest.approx(1, abs=1e-3)
    assert bench.share_of_limits() < EXACTLY


@pytest.mark.parametrize("seconds", [0.0, 0.3, 1.5])
def test_a_single_point_gets_the_time_that_the_limits_need(seconds):
    bench = in_mid_move("position")
    bench.send((seconds, START - FAR / 2))
    bench.run(4.5)
    assert bench.positions == pytest.approx(START - FAR / 2, abs=0.01)
    assert bench.warnings == []


@EACH
def test_a_trajectory_through_a_limit_is_braked_before_it(interface):
    bench = holding(interface, settings={"parameters.shoulder_pan.position.max": 0.8}, sag=0)
    bench.move(FAR, 2)
    bench.run(3)
    assert (
        0.799
        < max(tick.state[0] for tick in bench.ticks)
        <= 0.8 + 1e-3 * (interface == "velocity") + 1e-9
    )
    assert (bench.pilot.stop, bench.share_of_limits() < EXACTLY) == (Stop.NONE, True)


@EACH
def test_an_arm_that_is_past_a_limit_is_held_there_and_may_come_back(interface):
    bench = holding(interface, settings={"parameters.elbow.position.max": 1.0})
    assert stays(bench)
    assert bench.positions[2] == pytest.approx(1.2, abs=0.01)
    bench.move([0, 0, -0.4, 0, 0, 0], 1.5)
    bench.run(2)
    assert bench.positions[2] == pytest.approx(0.8, abs=0.02)


@EACH
def test_brakes_drop_the_trajectory_and_the_arm_stays_when_they_open(interface):
    bench = in_mid_move(interface)
    bench.is_braked = True
    bench.run(1.5)
    assert said(bench, "dropped the reference: the arm does not follow")
    here, bench.is_braked = bench.positions, False
    assert bench.run(1) < 0.3
    assert bench.positions == pytest.approx(here, abs=0.02)
    assert bench.pilot.supervisor.mode is Mode.HOLDING
    assert bench.share_of_limits() < EXACTLY


@BY_POSITION
def test_the_commands_follow_an_arm_that_is_moved_while_its_drive_is_off(interface):
    bench = holding(interface)
    bench.is_braked = True
    for _ in range(100):
        bench.data.qpos += FAR / 200
        bench.step()
    bench.run(2.5)
    here, bench.is_braked = bench.positions, False
    assert bench.run(1) < 0.3
    assert bench.positions == pytest.approx(here, abs=0.02)


@BY_POSITION
def test_a_servo_that_sags_far_is_not_followed_down(interface):
    bench = holding(interface, sag=25.0)
    bench.run(3)
    assert np.abs(bench.positions - START).max() > 0.1
    assert bench.ticks[-1].state[:6] == pytest.approx(START, abs=1e-3)
    assert stays(bench)
    assert bench.pilot.supervisor.mode is Mode.HOLDING


@BY_POSITION
def test_an_arm_does_not_sink_at_each_activation(interface):
    bench = holding(interface, sag=5.0)
    here = bench.positions
    for _ in range(3):
        bench.deactivate()
        bench.run(0.2)
        bench.pilot.resume()
        bench.run(0.5)
    assert bench.positions == pytest.approx(here, abs=1e-4)


@EACH
def test_a_reading_that_is_wild_for_a_moment_changes_nothing(interface):
    bench = in_mid_move(interface)
    sound, bench.sensor = bench.sensor, lambda positions, speeds: np.append(positions + 1, speeds)
    bench.run(0.05)
    bench.sensor = sound
    bench.run(2)
    assert (bench.positions, bench.warnings) == (pytest.approx(bench.goal, abs=0.01), [])


@EACH
def test_the_arm_does_not_go_after_an_encoder_that_has_jumped(interface):
    bench = holding(interface)
    bench.sensor = lambda positions, speeds: np.append(positions + np.eye(6)[2] / 2, speeds)
    assert stays(bench, 5e-3)
    assert stays(bench, 5e-3)
    assert said(bench, "elbow has jumped by 0.5")
    assert bench.pilot.stop is Stop.NOT_FOLLOWING


@BY_POSITION
def test_states_that_come_back_as_zeros_move_nothing(interface):
    bench = holding(interface)
    bench.is_heard = False
    bench.run(1)
    bench.is_heard, bench.sensor = True, lambda positions, speeds: np.zeros(12)
    assert stays(bench)
    count = len(bench.sent)
    assert stays(bench)
    assert (said(bench, "has jumped"), len(bench.sent)) == (True, count)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("limit", [0.2, 1.4])
def test_a_new_speed_limit_holds_both_ways_with_no_trouble_to_the_solver(way, limit):
    bench = holding("position")
    bench.pilot.tune({"shoulder_pan.goal": 2.5 * way})
    bench.run(1)
    bench.pilot.tune({"shoulder_pan.velocity.max": limit})
    bench.run(0.6)
    assert bench.ticks[-1].state[6] == pytest.approx(limit * way, abs=1e-3)
    assert {str(tick.status) for tick in bench.ticks[-60:]} == {"converged"}
    assert bench.warnings == []


def test_a_stated_lower_speed_limit_outlasts_changes_of_the_upper():
    bench = holding("position", settings={"parameters.shoulder_pan.velocity.min": -0.6})
    bench.pilot.tune({"shoulder_pan.goal": -2.5})
    for limit, speed in ((0.2, -0.2), (1.4, -0.6)):
        bench.pilot.tune({"shoulder_pan.velocity.max": limit})
        bench.run(0.6)
        assert bench.ticks[-1].state[6] == pytest.approx(speed, abs=1e-3)


def test_a_live_limit_past_the_urdfs_gets_a_warning():
    bench = holding("position")
    bench.pilot.tune({"elbow.position.max": 60.0})
    bench.step()
    assert said(bench, "more than the robot's description: elbow.position.max")


def test_a_point_past_a_limit_is_timed_for_the_way_to_the_limit():
    bench = holding("position", settings={"parameters.elbow.position.max": 1.5}, sag=0)
    bench.send((0.0, START + 5 * np.eye(6)[2]))
    bench.run(1.5)
    assert bench.positions[2] == pytest.approx(1.5, abs=0.01)


def test_a_speed_servo_with_the_wrong_sign_is_stopped():
    bench = holding("velocity", sag=0, noise=0)
    bench.sensor = lambda positions, speeds: np.append(2 * START - positions, speeds)
    bench.move(FAR, 2)
    assert bench.run(3) < 1.01
    assert bench.pilot.stop is Stop.NOT_FOLLOWING
    assert np.abs(bench.positions - START).max() < 0.6
    assert stays(bench)


@EACH
def test_joints_that_a_trajectory_leaves_out_hold_and_its_last_point_may_repeat(interface):
    bench = in_mid_move(interface)
    here, points = bench.positions, [(2.0, [1.4], [0.0])] * 2
    bench.pilot.follow(trajectory(["elbow"], points), bench.now)
    bench.run(3)
    assert bench.positions[2] == pytest.approx(1.4, abs=0.01)
    assert np.abs(np.delete(bench.positions - here, 2)).max() < 0.25
    assert bench.warnings == []


@EACH
def test_its_bag_replays_and_its_lag_is_no_error_of_the_model(interface, pcmpc):
    bench = in_mid_move(interface)
    bench.deactivate()
    bag = write_bag(Path("bag"), messages_of(bench.pilot, bench.ticks))
    replayed = pcmpc.json("replay", bag)
    assert (replayed["max_input_difference"], replayed["warnings"]) == (0, [])
    assert pcmpc.json("analyze", bag)["prediction_error"] is None
    assert "takes torques" in pcmpc.error("fit", bag, "--parameters", "elbow.goal")
