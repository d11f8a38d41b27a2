"""References over DDS: however they are published, and from wherever the machine is."""

from functools import partial

import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rig import LONG_TIMEOUT
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
ROBOT = {
    "model": "diffdrive",
    "state_type": "odometry",
    "command_type": "twist_stamped",
    "state_timeout": LONG_TIMEOUT,
    "reference_type": "path",
    "reference_parameters": ["target_x", "target_y", "target_heading", "target_speed"],
}
SERVO = """
import sympy as sp
from pcmpc_ros import Problem
q, c, goal = sp.symbols("q c goal")
problem = Problem(
    states=[q], inputs=[c], dynamics=[20 * (c - q)], stage_cost=(q - goal) ** 2 + (c - goal) ** 2,
    terminal_cost=0, sample_time=0.02, horizon=10, parameters={goal: 0.0}, rate_limits={c: 1},
)
"""


def test_each_kind_of_publisher_is_heard_and_each_message_applied_once(rig):
    def target():
        return ticks[-1].data[19] if ticks else None

    rig.as_driver()
    rig.drive()
    ticks = rig.listen("pcmpc_controller/tick")
    latched = rig.node.create_publisher(Float64MultiArray, "reference", LATCHED)
    latched.publish(Float64MultiArray(data=[0.1]))  # before the controller exists
    rig.controller(reference_parameters=["target"])
    rig.until(lambda: target() == 0.1)
    for value, qos, ways in ((0.2, 10, 1), (0.3, BEST_EFFORT, 1), (0.4, 10, 2), (0.5, LATCHED, 3)):
        publisher = rig.node.create_publisher(Float64MultiArray, "reference", qos)
        rig.until(lambda p=publisher, ways=ways: p.get_subscription_count() >= ways)
        send = partial(publisher.publish, Float64MultiArray(data=[value]))
        send()
        if qos is BEST_EFFORT:  # nothing sends a lost one again
            rig.drive(lambda send=send: send() or rig.joints())
        rig.until(lambda value=value: target() == value)
        rig.drive()
    rig.until_more(ticks, 5)
    seen = [tick.data[19] for tick in ticks]
    assert seen == sorted(seen)


def test_a_latched_message_that_was_applied_does_not_undo_a_later_change(rig):
    rig.as_driver()
    rig.drive()
    rig.controller(reference_parameters=["target"])
    ticks = rig.listen("pcmpc_controller/tick")
    rig.until(lambda: ticks)
    publisher = rig.node.create_publisher(Float64MultiArray, "reference", 10)
    rig.until(publisher.get_subscription_count)
    other = rig.node.create_publisher(Float64MultiArray, "reference", LATCHED)
    other.publish(Float64MultiArray(data=[0.1]))
    assert other.wait_for_all_acked(Duration(seconds=LONG_TIMEOUT))  # two publishers keep no order
    publisher.publish(Float64MultiArray(data=[0.2]))
    rig.until(lambda: other.get_subscription_count() == 2)
    rig.until(lambda: any(tick.data[19] == 0.2 for tick in ticks))
    rig.until_more(ticks, 6)
    assert ticks[-1].data[19] == 0.2


def odometry(x, y):
    message = Odometry()
    message.header.frame_id = "odom"
    message.pose.pose.position.x, message.pose.pose.position.y = x, y
    return message


def test_a_robot_stands_still_until_a_path_in_its_own_frame_and_says_when_it_is_there(rig):
    def send(frame, start, end):
        path = Path(poses=[PoseStamped(pose=odometry(x, 3.0).pose.pose) for x in (start, end)])
        path.header.frame_id = frame
        paths.publish(path)

    rig.states = rig.node.create_publisher(Odometry, "state", 10)
    paths = rig.node.create_publisher(Path, "reference", 10)
    commands, node = rig.listen("command", TwistStamped), rig.controller(ROBOT)
    rig.until(paths.get_subscription_count)
    send("map", 5.0, 9.0)
    rig.until_report("no usable state")
    rig.drive(lambda: odometry(5.0, 3.0))
    rig.until(lambda: "frame 'map', but the state is in 'odom'" in node.log and len(commands) > 5)
    assert max(abs(c.twist.linear.x) + abs(c.twist.angular.z) for c in commands) < 1e-4
    send("odom", 5.0, 6.0)
    rig.until(lambda: commands[-1].twist.linear.x > 0.3)
    rig.drive(lambda: odometry(6.0, 3.0))
    rig.until(lambda: "reached the end of the path" in node.log)
    rig.until_report("controlling", reference="end reached")


def test_a_servo_starts_creeps_and_starts_again_from_where_it_is(rig):
    (rig.folder / "servo.py").write_text(SERVO)
    rig.as_driver()
    rig.drive(
        lambda: JointState(name=["q"], position=[rig.commands[-1][0] if rig.commands else 1.5])
    )
    references = rig.node.create_publisher(JointTrajectory, "reference", 10)
    node = rig.controller(
        {"model": "servo.py:problem", "hold_inputs": ["c"], "state_timeout": LONG_TIMEOUT},
        reference_type="joint_trajectory",
        reference_parameters=["goal"],
        reference_fields=["q/position"],
    )
    rig.until(lambda: len(rig.commands) > 5 and references.get_subscription_count())
    assert rig.commands == [pytest.approx([1.5], abs=1e-4)] * len(rig.commands)
    point = JointTrajectoryPoint(positions=[1.6], time_from_start=Duration(seconds=1).to_msg())
    references.publish(JointTrajectory(joint_names=["q"], points=[point]))
    rig.until(lambda: "reached the end of the trajectory" in node.log)
    rig.until_command([1.6], 1e-3)
    assert min(rig.commands)[0] > 1.499

    rig.transition("deactivate")
    rig.drive(lambda: JointState(name=["q"], position=[-0.4]))
    rig.beats(50)  # the repeats of the stop are in, and the new state is out
    rig.commands.clear()
    rig.transition("activate")
    rig.until_more(rig.commands, 10)
    assert rig.commands == [pytest.approx([-0.4], abs=1e-4)] * len(rig.commands)
