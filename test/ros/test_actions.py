"""Both actions, TF, markers and a car's message, over DDS. Most need a ROS installation."""

import importlib.util
import math
import time

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rig import LONG_TIMEOUT
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectoryPoint
from urdfs import two_links, urdf
from visualization_msgs.msg import Marker, MarkerArray

from pcmpc_ros.ros.messages import set_stamp
from pcmpc_ros.scenario.scenario import Scenario, shipped_file
from pcmpc_ros.settings.declaration import flatten

pytestmark = pytest.mark.slow


def needed(module):
    return pytest.importorskip(module, reason=f"needs {module}, from a ROS installation")


class Client:
    def __init__(self, rig, kind, name):
        self._rig, self._client, self.feedback = rig, ActionClient(rig.node, kind, name), []
        rig.until(self._client.server_is_ready)
        rig.beats(25)  # until the server has matched us too

    def send(self, goal):
        sent = self._client.send_goal_async(goal, lambda each: self.feedback.append(each.feedback))
        self._rig.until(sent.done)
        return sent.result()

    def result(self, handle):
        asked = handle.get_result_async()
        self._rig.until(asked.done)
        return asked.result().status, asked.result().result


class Leg:
    """A servo that goes half of the way to its command at each beat."""

    def __init__(self, rig, **settings):
        (rig.folder / "leg.urdf").write_text(urdf(*two_links()))
        self._rig, self.positions, self.is_blocked = rig, np.array([0.2, 0.8]), False
        rig.as_driver()
        rig.drive(self._state)
        base = {"model": "leg.urdf", "command_interface": "position", "period": 0.02}
        self.node = rig.controller(base, state_timeout=LONG_TIMEOUT, **settings)
        rig.until(lambda: rig.commands)

    def _state(self):
        if self._rig.commands and not self.is_blocked:
            self.positions = (self.positions + self._rig.commands[-1]) / 2
        return JointState(name=["hip", "knee"], position=self.positions.tolist())


def test_trajectory_goals_succeed_are_cancelled_are_pre_empted_and_abort(rig):
    kind = needed("control_msgs.action").FollowJointTrajectory
    leg = Leg(rig)
    client = Client(rig, kind, "pcmpc_controller/follow_joint_trajectory")

    def goal(*positions, seconds=1.0, joints=("hip", "knee")):
        made, point = kind.Goal(), JointTrajectoryPoint(positions=positions)
        point.time_from_start = Duration(seconds=seconds).to_msg()
        made.trajectory.joint_names, made.trajectory.points = joints, [point]
        return made

    assert not client.send(goal(0.0, 0.0, joints=("a", "b"))).accepted
    status, result = client.result(client.send(goal(0.6, 0.3)))
    assert (status, result.error_code) == (GoalStatus.STATUS_SUCCEEDED, result.SUCCESSFUL)
    assert leg.positions == pytest.approx([0.6, 0.3], abs=0.01)
    assert list(client.feedback[-1].desired.positions) == pytest.approx([0.6, 0.3], abs=0.01)

    first = client.send(goal(-1.0, 1.0, seconds=20))
    second = client.send(goal(1.5, 1.0, seconds=20))
    status, result = client.result(first)
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, result.INVALID_GOAL)
    rig.until(lambda: leg.positions[0] > 0.62)
    second.cancel_goal_async()
    assert client.result(second)[0] == GoalStatus.STATUS_CANCELED
    rig.beats(50)
    assert np.ptp(rig.commands[-10:], axis=0).max() < 1e-4

    leg.is_blocked = True
    status, result = client.result(client.send(goal(0.0, 0.0)))
    assert (status, result.error_code) == (
        GoalStatus.STATUS_ABORTED,
        result.PATH_TOLERANCE_VIOLATED,
    )
    leg.is_blocked = False
    asked = client.send(goal(0.0, 0.0, seconds=30)).get_result_async()
    rig.beats(10)
    leg.node.popen.send_signal(2)
    rig.until(asked.done)
    assert "has stopped" in asked.result().result.error_string


class Base:
    def __init__(self, rig):
        self.pose, self.is_blocked, self._time = np.zeros(3), False, time.monotonic()
        self._odometry = rig.node.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        self.twists = rig.listen("diff_drive_controller/cmd_vel", TwistStamped)
        rig.each_beat = self.move
        settings = flatten(Scenario(str(shipped_file("diffdrive_base"))).controller)
        self.node = rig.controller(settings, state_timeout=2.0, watchdog_timeout=2.0, goal_time=1.0)
        rig.until(lambda: self.twists)

    def move(self):
        seconds, self._time = time.monotonic() - self._time, time.monotonic()
        if self.twists and not self.is_blocked:
            speed, turn = self.twists[-1].twist.linear.x, self.twists[-1].twist.angular.z
            self.pose += seconds * np.array(
                [speed * math.cos(self.pose[2]), speed * math.sin(self.pose[2]), turn]
            )
        message = Odometry()
        message.header.frame_id, pose = "odom", message.pose.pose
        pose.position.x, pose.position.y = self.pose[:2].tolist()
        pose.orientation.z = math.sin(self.pose[2] / 2)
        pose.orientation.w = math.cos(self.pose[2] / 2)
        self._odometry.publish(message)


def path_in(frame, *points):
    made = Path(poses=[PoseStamped() for _ in points])
    made.header.frame_id = frame
    for each, point in zip(made.poses, points, strict=True):
        each.pose.position.x, each.pose.position.y = map(float, point)
    return made


def test_path_goals_in_map_succeed_are_cancelled_are_pre_empted_and_abort(rig):
    kind, transforms = needed("nav2_msgs.action").FollowPath, needed("tf2_ros")
    base = Base(rig)
    broadcaster = transforms.TransformBroadcaster(rig.node)
    odom = TransformStamped()
    odom.header.frame_id, odom.child_frame_id, odom.transform.translation.x = "map", "odom", 10.0

    def localise():
        base.move()
        set_stamp(odom.header.stamp, time.time_ns())
        broadcaster.sendTransform(odom)

    rig.each_beat, client = localise, Client(rig, kind, "follow_path")

    def send(*points, frame="map"):
        return client.send(kind.Goal(path=path_in(frame, *points)))

    status, result = client.result(send((10, 0), (10.6, 0)))
    assert (status, result.error_code) == (GoalStatus.STATUS_SUCCEEDED, result.NONE)
    assert base.pose == pytest.approx([0.6, 0, 0], abs=0.02)
    assert client.feedback[0].distance_to_goal > 0.5 > 0.05 > client.feedback[-1].distance_to_goal

    first, second = send((10.6, 0), (20, 0)), send((10.6, 0), (20, 1))
    assert client.result(first)[0] == GoalStatus.STATUS_ABORTED
    rig.until(lambda: base.pose[0] > 0.8)
    second.cancel_goal_async()
    assert client.result(second)[0] == GoalStatus.STATUS_CANCELED
    rig.until(lambda: abs(base.twists[-1].twist.linear.x) < 1e-3)

    result = client.result(send((0, 0), (1, 0), frame="atlas"))[1]
    assert (result.error_code, "'atlas'" in result.error_msg) == (result.TF_ERROR, True)
    base.is_blocked = True
    assert client.result(send((10.8, 0), (20, 0)))[1].error_code == result.FAILED_TO_MAKE_PROGRESS
    base.is_blocked, handle, rig.each_beat = False, send((10.8, 0), (20, 0)), base.move
    result = client.result(handle)[1]
    assert (result.error_code, "s old" in result.error_msg) == (result.TF_ERROR, True)


def test_a_car_parks_by_its_own_message_and_its_bag_replays(rig, pcmpc):
    needed("ackermann_msgs")
    changes = "--set", "command_type=ackermann", "--set", "speed=0", "--namespace", rig.namespace
    run = rig.start("-m", "pcmpc_ros", "run", "ackermann", "--bag", "bag", *changes)
    assert (run.wait(), "cannot record" in run.log) == (0, False)
    assert "reached the end of the path" in run.log
    assert pcmpc.json("replay", "bag")["max_input_difference"] == 0


def test_a_pose_moves_the_arm_and_markers_show_it_with_an_obstacle_that_moves(rig):
    shown = rig.listen("pcmpc_controller/markers", MarkerArray)
    places = {"link_radius": 0.02, "ball.x": -1.0, "ball.y": 0.0, "ball.z": 0.0, "ball.radius": 0.1}
    settings = {f"parameters.{name}": value for name, value in places.items()}
    leg = Leg(rig, tool_link="c", reference_type="pose", spheres=["ball"], **settings)
    poses, pose = rig.node.create_publisher(PoseStamped, "reference", 1), PoseStamped()
    pose.pose.position.x, pose.pose.position.z = 0.3 * math.sin(1), 0.3 + 0.3 * math.cos(1)
    rig.until(lambda: poses.publish(pose) or np.abs(leg.positions - [1, -1]).max() < 0.01)
    assert rig.set({"parameters.ball.x": -2.0}).successful
    rig.until(lambda: shown and any(each.pose.position.x == -2 for each in shown[-1].markers))
    kinds = {(each.ns, each.type): each for each in shown[-1].markers}
    assert kinds["obstacles", Marker.SPHERE].pose.position.x == -2
    assert kinds["plan", Marker.LINE_STRIP].points[-1].x == pytest.approx(
        pose.pose.position.x, abs=0.01
    )
    assert {("links", Marker.CYLINDER), ("pose", Marker.ARROW)} <= set(kinds)


@pytest.mark.skipif(
    importlib.util.find_spec("ackermann_msgs") is not None, reason="it is installed"
)
def test_a_missing_package_is_named_in_one_line(rig):
    node = rig.controller(
        {"model": "ackermann", "state_type": "odometry", "command_type": "ackermann"}
    )
    assert (node.wait(), node.log.count("needs the ROS package ackermann_msgs")) == (1, 1)
