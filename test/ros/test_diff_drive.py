"""The file for a real base, under the real diff_drive_controller on mock wheels."""

import os
import sys
import time

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry, Path

from benchmarks.plugin import manager as real
from pcmpc_ros.ros.messages import set_stamp
from pcmpc_ros.scenario.scenario import shipped_file

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not real.is_available(), reason=real.MISSING)]
WHEELS = ["left", "right"]
JOINT = """<link name="{0}"/><joint name="{0}" type="continuous">
<parent link="base_link"/><child link="{0}"/></joint>"""
DRIVEN = """<joint name="{0}"><command_interface name="velocity"/><state_interface name="velocity"/>
<state_interface name="position"><param name="initial_value">0</param></state_interface></joint>"""
URDF = f"""<robot name="base"><link name="base_link"/>{"".join(map(JOINT.format, WHEELS))}
<ros2_control name="mock" type="system"><hardware><plugin>mock_components/GenericSystem</plugin>
<param name="calculate_dynamics">true</param></hardware>{"".join(map(DRIVEN.format, WHEELS))}
</ros2_control></robot>"""
DRIVE = {
    "type": "diff_drive_controller/DiffDriveController",
    "left_wheel_names": WHEELS[:1],
    "right_wheel_names": WHEELS[1:],
    "wheel_separation": 0.4,
    "wheel_radius": 0.1,
}
CORNER = np.array([(5, 1), (7, 1), (7, 2)], float)
DRIFT, JUMP = np.array([0.004, -0.003]), np.array([0.0, 0.3])  # m/s, and m


def test_a_path_in_map_ends_within_2_cm_while_the_localisation_drifts_and_jumps(tmp_path):
    transforms = pytest.importorskip("tf2_ros", reason="needs tf2_ros, from a ROS installation")
    file = tmp_path / "drive.yaml"
    file.write_text(yaml.safe_dump({"diff_drive_controller": {"ros__parameters": DRIVE}}))
    with real.Manager(tmp_path, os.environ, URDF, WHEELS, 100) as manager:
        node, places, twists = manager.node, [], []
        manager.begin()
        manager.spawn("diff_drive_controller", "--param-file", file)
        broadcaster, began = transforms.TransformBroadcaster(node), time.monotonic()

        def localise(odometry):
            at, odom = odometry.pose.pose.position, TransformStamped(child_frame_id="odom")
            shift = CORNER[0] + DRIFT * (time.monotonic() - began) + JUMP * (at.x > 0.7)
            odom.header.frame_id, moved = "map", odom.transform.translation
            moved.x, moved.y = shift.tolist()
            set_stamp(odom.header.stamp, time.time_ns())
            broadcaster.sendTransform(odom)
            places.append(shift + np.array([at.x, at.y]))

        node.create_subscription(Odometry, "diff_drive_controller/odom", localise, 10)
        node.create_subscription(TwistStamped, "diff_drive_controller/cmd_vel", twists.append, 10)
        run = "run", shipped_file("diffdrive_base"), "--no-simulator", "--no-record"
        manager.start("node", sys.executable, "-m", "pcmpc_ros", *run)
        paths = node.create_publisher(Path, "reference", 1)
        manager.until(lambda: len(twists) > 10 and paths.get_subscription_count())
        path = Path(poses=[PoseStamped() for _ in CORNER])
        path.header.frame_id = "map"
        for each, point in zip(path.poses, CORNER.tolist(), strict=True):
            each.pose.position.x, each.pose.position.y = point
        paths.publish(path)
        manager.until(lambda: "reached the end of the path" in manager.log("node"))
        manager.until(lambda: abs(twists[-1].twist.linear.x) < 0.01)
        turns = np.abs([each.twist.angular.z for each in twists])
        print(f"it ends {np.linalg.norm(places[-1] - CORNER[-1]):.4f} m off")
        assert np.linalg.norm(places[-1] - CORNER[-1]) < 0.02
        assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() > 0.29
        assert (turns.max() <= 1, "WARN" in manager.log("node")) == (True, False)
