"""The goals of both actions, with no ROS. test/ros/test_actions.py has the real messages."""

from types import SimpleNamespace

import numpy as np
import pytest
from bag_making import header
from piloting import Machine, path, pilot_for

from benchmarks.mujoco_arm import START, Bench, Flaws, trajectory
from benchmarks.mujoco_servo import ServoBench
from pcmpc_ros import PcmpcError
from pcmpc_ros.loop.errands.path import PathErrand
from pcmpc_ros.loop.errands.trajectory import TrajectoryErrand
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.scenario.scenario import shipped_file

BY = np.array([0.4, 0.2, -0.3, 0.3, -0.2, 0.4])


def servo(**flaws):
    arm = ServoBench("position", Flaws(**{"lag": 0.08, "noise": 1e-4, **flaws}))
    arm.run(0.1)
    return arm


def tolerance(name, position=0.0, velocity=0.0):
    return SimpleNamespace(name=name, position=position, velocity=velocity)


def send(arm, end, seconds=1.0, points=None, late=0.0, **tolerances):
    goal = SimpleNamespace(
        trajectory=trajectory(arm.joints, [(seconds, end, 0 * end)] if points is None else points),
        goal_time_tolerance=header(late).stamp,
        **{"path_tolerance": [], "goal_tolerance": [], **tolerances},
    )
    return TrajectoryErrand(arm.pilot, goal, arm.now, None)


def outcome_of(errand, arm, seconds=8):
    for _ in range(round(seconds / 0.01)):
        arm.step()
        if outcome := errand.check(arm.ticks[-1].time, arm.ticks[-1]):
            return outcome
    return None


def test_it_succeeds_only_once_a_lagging_arm_is_there():
    arm = servo(lag=0.15)
    errand = send(arm, START + BY)
    assert outcome_of(errand, arm, 0.5) is None
    feedback = errand.feedback()
    assert feedback["desired"][0] == pytest.approx(START + BY / 2, abs=0.02)
    assert feedback["actual"][0] == pytest.approx(arm.positions, abs=0.02)
    assert feedback["error"][0, 0] > 0.05
    assert outcome_of(errand, arm, 0.6) is None
    assert outcome_of(errand, arm).code == ""
    assert arm.positions == pytest.approx(START + BY, abs=0.01)


@pytest.mark.slow
def test_a_torque_driven_arm_succeeds_and_is_aborted_on_its_brakes():
    arm = Bench(Flaws(rotor=0.02, payload=0.3), offset_free=True)
    arm.run(0.5)
    assert outcome_of(send(arm, START + BY), arm).code == ""
    arm.is_braked = True
    assert outcome_of(send(arm, START), arm).code == "PATH_TOLERANCE_VIOLATED"
    arm.run(0.5)
    arm.is_braked = False
    assert arm.run(1) < 0.3


@pytest.mark.parametrize(
    ("by", "code", "text"),
    [
        (BY, "PATH_TOLERANCE_VIOLATED", "does not move"),
        (BY / 20, "GOAL_TOLERANCE_VIOLATED", "0.5 s after"),
    ],
)
def test_a_blocked_arm_aborts_it_however_small_the_move(by, code, text):
    arm = servo()
    arm.is_braked = True
    outcome = outcome_of(send(arm, START + by, 0.5, late=0.5), arm)
    assert (outcome.code, text in outcome.text) == (code, True)


def test_a_path_tolerance_aborts_it_and_the_arm_stops():
    arm = servo()
    outcome = outcome_of(send(arm, START + BY, path_tolerance=[tolerance("elbow", 0.02)]), arm)
    assert (outcome.code, "position of elbow" in outcome.text) == ("PATH_TOLERANCE_VIOLATED", True)
    arm.run(0.8)
    assert (arm.run(0.1) < 0.01, np.abs(arm.positions - START).max() < 0.25) == (True, True)


def test_a_goal_past_a_limit_fails_unless_its_tolerance_is_erased():
    arm, end = ServoBench("position", start=[0, 0, 0, 0, 1.9, 0]), np.array([0, 0, 0, 0, 2.1, 0])
    arm.run(0.1)
    assert outcome_of(send(arm, end, 0.4, late=0.2), arm).code == "GOAL_TOLERANCE_VIOLATED"
    erased = [tolerance("wrist_pitch", -1)]
    assert outcome_of(send(arm, end, 0.4, goal_tolerance=erased), arm).code == ""


def test_a_cancel_brakes_within_the_limits_with_no_warning():
    arm = servo()
    errand = send(arm, START + BY)
    outcome_of(errand, arm, 0.4)
    errand.cancel()
    arm.run(0.8)
    assert (arm.run(0.1) < 0.01, arm.warnings, arm.share_of_limits() <= 1 + 1e-6) == (
        True,
        [],
        True,
    )
    assert np.abs(arm.positions - START - BY).max() > 0.1


def test_a_stop_a_message_on_the_topic_and_a_far_start_each_end_it():
    arm = servo()
    outcome = outcome_of(send(arm, START, points=[(0, START + BY), (1, START)]), arm)
    assert (outcome.code, "would have to jump" in outcome.text) == ("INVALID_GOAL", True)
    errand = send(arm, START + BY)
    outcome_of(errand, arm, 0.2)
    goal = arm.move(-BY / 4, 1)
    assert "on the topic" in outcome_of(errand, arm).text
    arm.run(1.5)
    assert arm.positions == pytest.approx(goal, abs=0.01)
    errand = send(arm, START + BY)
    arm.halt(Stop.STALE_STATE)
    assert "has stopped: stale state" in errand.check(arm.now).text
    with pytest.raises(PcmpcError, match="the controller is stopped"):
        send(arm, START)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"points": []}, "no points"),
        ({"points": [(1, START[:5])]}, "one value for each joint"),
        ({"goal_tolerance": [tolerance("knee", 0.1)]}, "'knee', which the trajectory lacks"),
        ({"path_tolerance": [tolerance("elbow", -0.5)]}, "positive, 0 or -1"),
    ],
)
def test_a_bad_goal_is_rejected_and_the_last_one_goes_on(changes, complaint):
    arm = servo()
    errand = send(arm, START + BY / 4, 0.4)
    with pytest.raises(PcmpcError, match=complaint):
        send(arm, START, **changes)
    assert outcome_of(errand, arm).code == ""


class Base(Machine):
    def __init__(self):
        super().__init__(pilot_for(str(shipped_file("diffdrive_base"))), [0, 0, 0])
        self.errand, self.is_blocked = None, False
        self.run(0.1)

    def ask(self, *points, frame="odom"):
        goal = SimpleNamespace(path=path(points, frame))
        self.errand = PathErrand(self.pilot, goal, round(self.time * 1e9), self.errand)

    def outcome(self, seconds=20):
        for _ in range(round(seconds / 0.1)):
            before = self.run(0.1)[0]
            self.state = before if self.is_blocked else self.state
            if outcome := self.errand.check(self.ticks[-1].time, self.ticks[-1]):
                self.errand = None
                return outcome
        return None


def test_a_path_succeeds_at_its_last_pose_and_then_pulls_nobody_back():
    robot = Base()
    robot.ask((0, 0), (1, 0), (1.5, 0.5, 2.5))
    assert robot.outcome(2) is None
    assert robot.errand.feedback() == pytest.approx(
        {"distance_to_goal": 1.2, "speed": 0.3}, abs=0.1
    )
    assert robot.outcome().code == ""
    assert robot.state == pytest.approx([1.5, 0.5, 2.5], abs=0.03)
    robot.state += [-0.4, 0, 1]  # as one of Nav2's recoveries would
    assert np.ptp(robot.run(2), axis=0).max() < 5e-3


def test_new_plans_do_not_hide_a_blocked_robot():
    robot, outcome = Base(), None
    robot.is_blocked = True
    for _ in range(8):
        robot.ask((0, 0), (2, 0))
        if outcome := robot.outcome(1):
            break
    assert outcome.code == "FAILED_TO_MAKE_PROGRESS"
    robot.run(1)
    assert np.abs(robot.ticks[-1].input).max() < 0.2


def test_a_robot_that_is_blocked_just_short_of_the_end_does_not_succeed():
    robot = Base()
    robot.is_blocked = True
    robot.ask((0, 0), (0.2, 0))
    assert robot.outcome().code == "FAILED_TO_MAKE_PROGRESS"


@pytest.mark.parametrize(
    ("points", "frame", "code"),
    [
        ([], "odom", "INVALID_PATH"),
        ([(np.nan, 0)], "odom", "INVALID_PATH"),
        ([(1, 0)], "map", "TF_ERROR"),
        ([(0, 30), (5, 30)], "odom", "INVALID_PATH"),
    ],
)
def test_a_bad_path_is_aborted_with_its_code_and_the_robot_stops(points, frame, code):
    robot = Base()
    robot.ask((0, 0), (3, 0))
    robot.outcome(2)
    robot.ask(*points, frame=frame)
    assert robot.outcome().code == code
    assert np.ptp(robot.run(3)[:, 0]) < 0.15
