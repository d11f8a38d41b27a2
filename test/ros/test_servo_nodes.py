"""Position, velocity and trajectory commands from the real nodes."""

import signal

import numpy as np
import pytest
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import LONG_TIMEOUT, SHORT_TIMEOUT
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from urdfs import two_links, urdf

from pcmpc_ros.scenario.parameter_file import write_parameter_file

pytestmark = pytest.mark.slow

SETTINGS = [
    {"command_interface": "position"},
    {"command_interface": "velocity"},
    {"command_type": "joint_trajectory"},
]


def latch_description(rig):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = rig.node.create_publisher(String, "robot_description", latched)
    publisher.publish(String(data=urdf(*two_links())))


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda each: str(*each.values()))
def test_an_arm_from_the_latched_topic_reaches_its_goal_and_its_bag_replays(rig, pcmpc, settings):
    file, bag = rig.folder / "leg.yaml", rig.folder / "bag"
    own = {"model": "robot_description", "parameters.knee.goal": 0.4, **settings}
    write_parameter_file(file, {"pcmpc_controller": own, "pcmpc_simulator": {"steps": 150}})
    run = rig.start("-m", "pcmpc_ros", "run", file, "--bag", bag, "--namespace", rig.namespace)
    rig.until(lambda: rig.node.count_subscribers(f"{rig.namespace}/robot_description") == 2)
    latch_description(rig)
    assert run.wait() == 0, run.log
    replayed = pcmpc.json("replay", bag)
    assert replayed["max_input_difference"] == 0
    final = pcmpc.json("analyze", bag)["last_state"]
    assert final["knee.position"] == pytest.approx(0.4, abs=1e-3)


class Servo:
    """It does as it is told, and reports no velocities."""

    def __init__(self, rig, interface):
        self.positions, self._rig, self._interface = np.array([0.3, -0.2]), rig, interface
        latch_description(rig)
        rig.as_driver()
        rig.drive(self._state)
        references = rig.node.create_publisher(JointTrajectory, "reference", 1)
        rig.watchdog()
        base = {"model": "robot_description", "command_interface": interface}
        base |= {"state_timeout": LONG_TIMEOUT, "watchdog_timeout": SHORT_TIMEOUT}
        self.node = rig.controller(base, wait_for_watchdog=True, max_following_error=0.0)
        rig.until(lambda: rig.commands and references.get_subscription_count())
        point = JointTrajectoryPoint(positions=[1.9], time_from_start=Duration(seconds=4).to_msg())
        references.publish(JointTrajectory(joint_names=["hip"], points=[point]))
        rig.until(lambda: self.positions[0] > 0.5)

    def _state(self):
        for command in self._rig.commands[-1:]:
            is_speed = self._interface == "velocity"
            self.positions = (
                self.positions + 0.02 * np.array(command) if is_speed else np.array(command)
            )
        return self._rig.joints(name=["hip", "knee"], position=self.positions, velocity=[])


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_after_a_kill_the_watchdog_holds_the_position_or_sends_zero_speed(rig, interface):
    servo = Servo(rig, interface)
    servo.node.popen.kill()
    rig.until(lambda: rig.commands[-20:] == rig.commands[-1:] * 20)
    if interface == "velocity":
        assert rig.commands[-1] == [0, 0]
    else:
        assert rig.commands[0] == [0.3, -0.2]
        assert rig.commands[-1][0] == max(command[0] for command in rig.commands) < 1.9


def test_ctrl_c_ramps_the_speed_down(rig):
    servo = Servo(rig, "velocity")
    servo.node.popen.send_signal(signal.SIGINT)
    rig.until(lambda: servo.node.popen.poll() is not None and rig.commands[-1] == [0, 0])
    assert np.abs(np.diff(rig.commands, axis=0)).max() <= 6 * 0.01 + 1e-9
