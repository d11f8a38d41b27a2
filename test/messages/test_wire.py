"""The quick readers and writer of bytes, against the rosbags library."""

import numpy as np
import pytest
from bag_making import ARRAY, build, header, serialized

from pcmpc_ros.bags.cdr import decode, typestore
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import make_adapter, nanoseconds
from pcmpc_ros.messages.wire import array_bytes, quick_reader

KIND, FIELDS = "sensor_msgs/msg/JointState", ["a/position", "bb/velocity", "θ/effort", "a/velocity"]


def random_message(random):
    names = random.choice(["a", "bb", "θ", "cc", "other joint", ""], random.integers(5)).tolist()
    arrays = {
        kind: random.normal(size=random.choice([0, len(names), len(names), 3]))
        for kind in ("position", "velocity", "effort")
    }
    return build(
        KIND, header=header(random.uniform(0, 1e9), "f" * random.integers(9)), name=names, **arrays
    )


def test_bytes_give_what_the_decoded_message_does_as_layouts_come_and_go():
    random, read = np.random.default_rng(0), quick_reader("joint_state", FIELDS)
    adapter, usable = make_adapter("joint_state", FIELDS), 0
    for message in (random_message(random) for _ in range(1500)):
        try:
            expected = (
                adapter.read(message),
                nanoseconds(message.header.stamp),
                message.header.frame_id,
            )
        except PcmpcError:
            expected = None
        assert read(serialized(message)) == read(serialized(message)) == expected
        usable += expected is not None
    assert usable > 500


def test_joints_that_swap_places_in_a_message_of_the_same_length_are_noticed():
    read = quick_reader("joint_state", ["a/position"])
    for names, expected in ((["a", "b"], 1.0), (["b", "a"], 2.0)):
        message = build(KIND, name=names, position=np.array([1.0, 2.0]))
        assert read(serialized(message))[0] == {0: expected}


@pytest.mark.parametrize("kind", ["joint_state", "array"])
def test_a_cut_or_big_endian_message_is_left_to_the_library(kind):
    values, read = np.array([1.0]), quick_reader(kind, ["a/position"])
    message = (
        build(ARRAY, data=values) if kind == "array" else build(KIND, name=["a"], position=values)
    )
    data = serialized(message)
    assert read(data)[0] == {0: 1.0}
    assert not any(read(data[:size]) for size in range(len(data)))
    assert (
        read(bytes(typestore().serialize_cdr(message, message.__msgtype__, little_endian=False)))
        is None
    )


def test_an_arrays_bytes_are_the_librarys():
    values = np.arange(6.0)[::2]
    assert array_bytes(values) == serialized(build(ARRAY, data=values.copy()))
    assert decode(array_bytes(values), ARRAY).data.tolist() == [0, 2, 4]
