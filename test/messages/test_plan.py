"""The bytes that we write for a plan, as ROS reads them."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from pcmpc_ros.messages.adapters import nanoseconds
from pcmpc_ros.messages.plan import Plan, PlanWriter


@pytest.mark.parametrize("joints", [["a"], ["abcd"], ["hip", "knée", "x" * 9], ["ab", "c"]])
def test_ros_reads_a_plans_bytes_however_they_are_aligned(joints):
    positions, velocities = np.random.default_rng(0).normal(size=(2, 3, len(joints)))
    plan = Plan(5_000_000_007, np.array([0, 10**7, 3 * 10**9 + 1]), positions, velocities)
    message = deserialize_message(PlanWriter(joints)(plan), JointTrajectory)
    assert (nanoseconds(message.header.stamp), message.joint_names) == (plan.stamp, joints)
    for point, time, position, velocity in zip(message.points, *plan[1:], strict=True):
        assert nanoseconds(point.time_from_start) == time
        assert (list(point.positions), list(point.velocities)) == (list(position), list(velocity))
        assert not (point.accelerations or point.effort)
