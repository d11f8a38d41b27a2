"""From messages to a state: frames, quaternions, and the age of each part."""

import math

import numpy as np
import pytest
from bag_making import build, header
from helpers import shipped
from piloting import SECOND
from scipy.spatial.transform import Rotation

from pcmpc_ros.messages.adapters import MESSAGE_TYPES, make_adapter
from pcmpc_ros.settings.controller import ControllerSettings


def test_odometry_turns_the_bodys_twist_into_the_headers_frame():
    fields = [
        "x",
        "y",
        "z",
        "roll",
        "pitch",
        "yaw",
        "vx",
        "vy",
        "vz",
        "body_vx",
        "body_vy",
        "body_vz",
    ]
    random, adapter = np.random.default_rng(0), make_adapter("odometry", fields)
    for angles, body in random.uniform(-1.5, 1.5, (20, 2, 3)):
        message, rotation = build("nav_msgs/msg/Odometry"), Rotation.from_euler("xyz", angles)
        q, linear = message.pose.pose.orientation, message.twist.twist.linear
        q.x, q.y, q.z, q.w = -2 * rotation.as_quat()  # neither the sign nor the length matters
        linear.x, linear.y, linear.z = body
        values = list(adapter.read(message).values())
        np.testing.assert_allclose(
            values[3:12], [*angles, *rotation.apply(body), *body], atol=1e-12
        )
        again = build("nav_msgs/msg/Odometry")
        make_adapter("odometry", fields[:9]).write(again, values[:9])
        np.testing.assert_allclose(list(adapter.read(again).values()), values, atol=1e-12)


@pytest.mark.parametrize("kind", ["pose", "pose_with_covariance", "imu", "odometry"])
def test_a_quaternion_that_changes_its_sign_is_no_jump(kind):
    writer, reader = (make_adapter(kind, ["qx", "qy", "qz", "qw"]) for _ in range(2))
    for step in range(12):
        message, turned = build(MESSAGE_TYPES[kind]), [0, 0, math.sin(step / 2), math.cos(step / 2)]
        writer.write(message, [(-1) ** step * part for part in turned])
        assert list(reader.read(message).values()) == pytest.approx(turned)


def test_a_zero_quaternion_gives_no_heading():
    assert math.isnan(make_adapter("odometry", ["yaw"]).read(build("nav_msgs/msg/Odometry"))[0])


@pytest.fixture
def tracker():
    settings = ControllerSettings(state_fields=("a/position", "b/position"), state_timeout=1.0)
    return settings.for_problem(shipped("friction")).state_tracker(shipped("friction"))


def joint(name, position, time):
    return build(
        "sensor_msgs/msg/JointState", header=header(time), name=[name], position=[position]
    )


def test_a_state_is_as_old_as_its_oldest_part(tracker):
    tracker.receive(joint("a", 1.0, 10.0), 10 * SECOND)
    assert tracker.take(10 * SECOND) is None
    tracker.receive(joint("b", 2.0, 10.5), 11 * SECOND)
    state, stamp, *_ = tracker.take(11 * SECOND)
    assert (state.tolist(), stamp) == ([1, 2], 10 * SECOND)
    tracker.receive(joint("b", 2.0, 11.1), 11 * SECOND)
    assert tracker.take(11 * SECOND + 1) is None
    assert tracker.overdue(11 * SECOND + 1) == ["a/position"]


def test_a_repeated_or_overtaken_stamp_is_not_news(tracker):
    for name in "ab":
        tracker.receive(joint(name, 1.0, 10.0), 10 * SECOND)
    tracker.take(10 * SECOND)
    for name, time in (("a", 10.0), ("b", 9.9)):
        tracker.receive(joint(name, 5.0, time), 10 * SECOND)
    assert not tracker.is_new
    assert tracker.take(10 * SECOND).state.tolist() == [1, 1]


@pytest.mark.parametrize(
    "missing", range(3), ids=["orientation", "angular_velocity", "linear_acceleration"]
)
def test_an_imu_lacks_each_part_whose_covariance_is_minus_one(missing, request):
    adapter, message = make_adapter("imu", ["yaw", "wz", "az"]), build(MESSAGE_TYPES["imu"])
    adapter.write(message, [0.1, 0.2, 0.3])
    getattr(message, f"{request.node.callspec.id}_covariance")[0] = -1
    assert [math.isnan(each) for each in adapter.read(message).values()] == [
        index == missing for index in range(3)
    ]
