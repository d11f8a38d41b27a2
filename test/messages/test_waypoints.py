"""A trajectory's points, read straight from its bytes, and their spline."""

import numpy as np
import pytest
from bag_making import build, header, serialized

from pcmpc_ros import PcmpcError
from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.messages.waypoints import ARRAYS, waypoints_in
from pcmpc_ros.references.spline import Spline

KIND = "trajectory_msgs/msg/JointTrajectory"


def random_message(random):
    names = ["j" * size for size in range(1, random.integers(2, 6))]
    widths = [0, len(names), len(names), len(names) + (random.random() < 0.2)]
    points = [
        build(
            f"{KIND}Point",
            time_from_start=header(random.uniform(0, 9)).stamp,
            **{name: random.normal(size=random.choice(widths)) for name in ARRAYS},
        )
        for _ in range(random.integers(5))
    ]
    frame = "f" * random.integers(9)
    return build(KIND, header=header(12.5, frame), joint_names=names, points=points)


@pytest.mark.parametrize("is_little", [True, False])
def test_the_bytes_give_what_the_message_gives(is_little):
    for seed in range(60):
        message = random_message(np.random.default_rng(seed))
        data = bytes(typestore().serialize_cdr(message, KIND, little_endian=is_little))
        np.testing.assert_equal(tuple(waypoints_in(data)), tuple(waypoints_in(message)))


def test_a_message_that_is_cut_off_is_refused():
    data = serialized(random_message(np.random.default_rng(3)))
    for size in range(len(data)):
        with pytest.raises(PcmpcError, match="damaged"):
            waypoints_in(data[:size])


def test_a_long_spline_is_right_wherever_it_is_asked():
    times = np.linspace(0, 150, 15_000)
    spline = Spline(times, np.array([np.sin(times), np.cos(times), -np.sin(times)])[:, None])
    for start in (0, 2.5, 140, 7):
        asked = start + np.linspace(0, 3, 21)
        assert spline(asked)[0, 0] == pytest.approx(np.sin(asked), abs=1e-9)
