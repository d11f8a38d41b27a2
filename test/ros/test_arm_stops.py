"""The arm's node against MuJoCo, mostly in lockstep, so that a busy machine changes little."""

import runpy
import signal

import mujoco
import numpy as np
import pytest
from helpers import ROOT
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.duration import Duration
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pcmpc_ros.models._arm import URDF

pytestmark = pytest.mark.slow

START = np.array([0.3, 0.4, 1.2, 0.0, 0.6, 0.0])
FAR = np.array([0.9, 0.5, -0.6, 0.7, -0.5, 0.8])


class Driver:
    def __init__(self, rig, **settings):
        self.rig, self.time = rig, 10**11
        self.model = runpy.run_path(str(ROOT / "examples/mujoco_arm/driver.py"))["loaded"](URDF, 0)
        self.data = mujoco.MjData(self.model)
        self.data.qpos = START
        self.names = [self.model.joint(index).name for index in range(6)]
        self.is_braked, self.is_heard, self.reports_speed = False, True, True
        rig.as_driver(qos=10)
        self._clock = rig.node.create_publisher(Clock, "clock", 10)
        self._references = rig.node.create_publisher(JointTrajectory, "reference", 10)
        base = {"model": "arm", "use_sim_time": True, "state_reliability": "reliable"}
        self.node = rig.controller(base, **settings)
        peers = (rig.states, self._clock, self._references)
        rig.until(lambda: all(each.get_subscription_count() for each in peers))
        self.run(0.2)

    def move(self, by):
        point = JointTrajectoryPoint(
            positions=(self.data.qpos + by).tolist(),
            velocities=[0.0] * 6,
            time_from_start=Duration(seconds=2).to_msg(),
        )
        self._references.publish(JointTrajectory(joint_names=self.names, points=[point]))

    def in_mid_move(self):
        self.move(FAR)
        while self.step() < 0.6:
            assert self.time < 2 * 10**11

    def run(self, seconds):
        return max(self.step() for _ in range(round(100 * seconds)))

    def step(self, until=None):
        """Waits for the command, or else for until(). Returns the top speed."""
        rig, data, seen = self.rig, self.data, len(self.rig.commands)
        self.time += 10**7
        now, speeds = Clock(), data.qvel * self.reports_speed
        now.clock.sec, now.clock.nanosec = divmod(self.time, 10**9)
        state = JointState(name=self.names, position=data.qpos, velocity=speeds)
        state.header.stamp = now.clock

        def publish():
            if self.is_heard:
                rig.states.publish(state)
            self._clock.publish(now)

        # Both are repeated: the clock is read best-effort, and a state far ahead of it is refused.
        rig.each_beat = publish
        publish()
        rig.until(lambda: len(rig.commands) > seen or (until and until()))
        if self.is_braked:
            data.qvel = 0
        else:
            data.qfrc_applied = rig.commands[-1]
            mujoco.mj_step(self.model, data, 20)
        return np.abs(data.qvel).max()

    def skip_a_second(self):
        """Until an inactive node has the clock and then the state: a stale one would stop it."""
        self.time += 10**9 - 10**7
        self.is_heard = False
        self.step(until=lambda: True)
        self.rig.until_report("inactive", state_age="1")
        self.is_heard = True
        self.rig.until_report("inactive", state_age="0")

    def stays(self):
        here = self.data.qpos.copy()
        return self.run(0.5) < 0.1 and np.abs(self.data.qpos - here).max() < 5e-3


def test_brakes_draw_a_warning_and_a_stop_refuses_trajectories(rig):
    driver = Driver(rig, offset_free=True)
    driver.in_mid_move()
    driver.is_braked = True
    driver.run(1)
    assert "the arm does not follow" in driver.node.log
    rig.transition("deactivate")
    rig.until(lambda: "safe stop (deactivated)" in driver.node.log)
    mujoco.mj_forward(driver.model, driver.data)
    rig.until(lambda: np.allclose(rig.commands[-1], driver.data.qfrc_bias, atol=0.1))
    driver.move(-FAR)
    rig.until(lambda: "refused a reference: the controller is inactive" in driver.node.log)
    driver.data.qpos = START
    driver.skip_a_second()
    rig.transition("activate")
    driver.run(0.1)
    driver.is_braked = False
    assert driver.stays()


@pytest.mark.parametrize("way", ["deactivate", "interrupt"])
def test_it_is_braked_to_rest_before_the_node_lets_go(rig, way):
    driver, client = Driver(rig), rig.lifecycle
    driver.in_mid_move()
    if way == "interrupt":
        driver.node.popen.send_signal(signal.SIGINT)
        has_ended = lambda: driver.node.popen.poll() is not None  # noqa: E731
    else:
        request = ChangeState.Request(transition=Transition(label="deactivate"))
        has_ended = client.call_async(request).done
    speeds = []
    while not has_ended():
        speeds.append(driver.step(until=has_ended))
    assert max(speeds) < 0.8
    assert speeds[-1] < 0.05


def test_it_is_braked_while_its_states_are_late_and_then_goes_on(rig):
    driver = Driver(rig)
    goal = driver.data.qpos + FAR
    driver.in_mid_move()
    driver.is_heard = False
    for _ in range(10):  # until they are late, there is no tick to wait for
        driver.step(until=lambda: True)
    assert driver.run(0.25) < 0.8
    assert np.abs(driver.data.qvel).max() < 0.2
    driver.is_heard = True
    assert driver.run(3) < 1
    assert driver.data.qpos == pytest.approx(goal, abs=2e-3)
    assert "safe stop" not in driver.node.log


def test_an_activation_with_no_states_says_that_it_has_stopped(rig):
    driver = Driver(rig)
    rig.transition("deactivate")
    driver.is_heard = False
    rig.transition("activate")

    def is_said():
        driver.step(until=lambda: True)
        return "safe stop: stale state, before any command" in driver.node.log

    rig.until(is_said)


def test_a_warning_is_in_the_diagnostics_and_so_in_the_bag(rig):
    driver = Driver(rig)
    rig.transition("deactivate")

    def warnings():
        driver.move(FAR)
        return {each.key: each.value for each in rig.until_report("").values}["warnings"]

    assert rig.until(warnings).startswith("refused a reference: the controller is inactive")


def test_velocities_of_zero_are_named_in_the_diagnostics(rig):
    driver = Driver(rig, offset_free=True)
    driver.reports_speed = False
    driver.move(FAR)
    assert driver.run(2) < 1
    assert "do not match its positions" in rig.until_report("safe stop: wrong velocities").message
    assert driver.stays()


def test_a_long_trajectory_trips_no_watchdog(rig):
    rig.as_driver()
    names = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_roll", "wrist_pitch", "tool_roll"]
    points = [
        JointTrajectoryPoint(
            positions=START, velocities=0 * START, time_from_start=Duration(seconds=k).to_msg()
        )
        for k in range(15_000)
    ]
    data = serialize_message(JointTrajectory(joint_names=names, points=points))
    references = rig.node.create_publisher(JointTrajectory, "reference", 1)
    rig.drive(lambda: rig.joints(name=names, position=START, velocity=0 * START))
    watchdog = rig.watchdog()
    node = rig.controller({"model": "arm"}, wait_for_watchdog=True, state_timeout=600.0,
                          watchdog_timeout=1.0)  # fmt: skip
    rig.until(lambda: rig.commands and references.get_subscription_count())
    references.publish(data)
    while "following" not in [each.value for each in rig.until_report("").values]:
        assert "refused" not in node.log
        assert len(rig.commands) < 10_000
    assert "safe stop" not in node.log + watchdog.log
