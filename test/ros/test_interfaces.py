"""Commands, references, live tuning and diagnostics."""

import math
import time

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from rig import LONG_TIMEOUT, command_for
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pcmpc_ros.messages.adapters import nanoseconds


def test_parameters_change_live_and_a_refused_change_says_why(rig):
    rig.as_driver()
    rig.drive()
    rig.controller()
    rig.until_command(command_for())
    for values, reason in [
        ({"parameters.angle_weight": -1.0}, "must be nonnegative"),
        ({"parameters.force.min": 100.0}, "lower bound of force is above"),
        ({"parameters.force.max": 1.0}, "safe_input for force is 1.25, outside"),
        ({"parameters.length": "long"}, "finite numbers"),
        ({"model": "os:getcwd"}, "read-only"),
        ({"use_sim_time": True}, "cannot change"),
    ]:
        result = rig.set({"parameters.target": 9.0, **values})
        assert not result.successful
        assert reason in result.reason
    rig.until_command(command_for())
    assert rig.set({"parameters.target": 0.2, "parameters.force_weight": 1}).successful
    rig.until_command(command_for(target=0.2, force_weight=1))

    names = ["safe_input", "parameters.target"]
    described = rig.call(
        DescribeParameters, "describe_parameters", DescribeParameters.Request(names=names)
    )
    assert [each.read_only for each in described.descriptors] == [True, False]
    assert "control cannot go on" in described.descriptors[0].description
    report = rig.until_report("controlling")
    values = {each.key: each.value for each in report.values}
    assert (report.level, values["status"]) == (DiagnosticStatus.OK, "converged")
    assert min(float(values[key]) for key in ("max_solve_time", "state_age", "ticks")) > 0
    assert int(values["overruns"]) <= int(values["ticks"])


def test_a_setpoint_moves_the_target_and_a_bad_one_does_not(rig):
    rig.as_driver()
    node = rig.controller(reference_parameters=["target"])
    references = rig.node.create_publisher(Float64MultiArray, "reference", 10)
    for data, done in [
        ([0.3], lambda: rig.until_command(command_for(target=0.3))),
        ([math.nan], lambda: rig.until(lambda: "refused a reference" in node.log)),
    ]:
        rig.drive(
            lambda data=data: references.publish(Float64MultiArray(data=data)) or rig.joints()
        )
        done()
    rig.until_command(command_for(target=0.3))


def test_a_trajectory_is_followed_and_commands_go_out_as_joint_states(rig):
    rig.states = rig.node.create_publisher(JointState, "state", 10)
    commands = rig.listen("command", JointState)
    rig.controller(
        command_type="joint_state",
        command_fields=["cart/effort"],
        reference_type="joint_trajectory",
        reference_parameters=["target"],
        reference_fields=["cart/position"],
    )
    references = rig.node.create_publisher(JointTrajectory, "reference", 10)
    trajectory = JointTrajectory(
        joint_names=["other", "cart"], points=[JointTrajectoryPoint(positions=[9.0, 0.3])]
    )
    rig.drive(lambda: references.publish(trajectory) or rig.joints())
    expected = command_for(target=0.3)[0]
    rig.until(lambda: commands and abs(commands[-1].effort[0] - expected) < 1e-5)
    assert (commands[-1].name, len(commands[-1].position)) == (["cart"], 0)


@pytest.mark.parametrize(("name", "kind"), [("twist", Twist), ("twist_stamped", TwistStamped)])
def test_a_mobile_robot_gets_twists_for_a_path_and_shows_its_prediction(rig, name, kind):
    rig.states = rig.node.create_publisher(Odometry, "state", 10)
    commands = rig.listen("command", kind)
    predictions = rig.listen("pcmpc_controller/predicted_path", Path)
    targets = ["target_x", "target_y", "target_heading", "target_speed"]
    rig.controller(
        {"model": "diffdrive", "state_type": "odometry", "state_timeout": LONG_TIMEOUT},
        command_type=name,
        reference_type="path",
        reference_parameters=targets,
    )
    references, path, pose = rig.node.create_publisher(Path, "reference", 10), Path(), Odometry()
    path.poses = [PoseStamped(), PoseStamped()]
    path.poses[1].pose.position.y = 5.0
    path.header.frame_id = pose.header.frame_id = "odom"
    rig.drive(lambda: references.publish(path) or pose)
    rig.until(lambda: predictions and predictions[-1].poses[-1].pose.position.y > 1)
    rig.until(lambda: commands and getattr(commands[-1], "twist", commands[-1]).angular.z > 1)
    assert (predictions[-1].header.frame_id, len(predictions[-1].poses)) == ("odom", 31)
    if kind is TwistStamped:
        seen, now = len(commands), time.time_ns()
        rig.until(lambda: any(nanoseconds(each.header.stamp) > now for each in commands[seen:]))


def test_each_mismatch_on_the_command_and_reference_topics_is_named(rig):
    def named(text):
        assert rig.until_report(text).level == DiagnosticStatus.WARN
        rig.until(lambda: text in node.log)

    rig.states = rig.node.create_publisher(Odometry, "state", 10)
    rig.drive(Odometry)
    node = rig.controller(
        {"model": "diffdrive", "state_type": "odometry", "state_timeout": LONG_TIMEOUT},
        command_type="twist_stamped",
        reference_parameters=["target_x"],
    )
    recorder = ["-p", f"bag:={rig.folder}/bag", "-p", "topics:=[command]"]
    ros = ["--ros-args", *recorder, "-r", f"__ns:={rig.namespace}"]
    rig.start("-m", "pcmpc_ros.ros.executables", "pcmpc_recorder", *ros)
    rig.until(lambda: rig.node.count_subscribers(f"{rig.namespace}/command"))
    named(f"nobody subscribes to {rig.namespace}/command")  # a recorder is no driver
    rig.listen("command", Twist)
    named("as geometry_msgs/msg/Twist, but we send geometry_msgs/msg/TwistStamped")
    rig.node.create_publisher(Path, "reference", 10)
    named("but we expect std_msgs/msg/Float64MultiArray. Set reference_type to path")
