"""Message definitions and decoding, from the rosbags library."""

from __future__ import annotations

import struct
from functools import cache
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.wire import array_in

_DRIVE = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
_FURTHER_TYPES = {
    "ackermann_msgs/msg/AckermannDrive": [f"float32 {name}" for name in _DRIVE],
    "ackermann_msgs/msg/AckermannDriveStamped": ["std_msgs/Header header", "AckermannDrive drive"],
}
_TEXT_START = 8  # after CDR's header and the length, which counts a closing zero


@cache
def typestore() -> Any:
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise PcmpcError(
            "a driver's or a compressed bag needs the rosbags library. Run: "
            "python3 -m pip install --user --break-system-packages 'rosbags<0.12'"
        ) from None
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _FURTHER_TYPES.items():
        store.register(get_types_from_msg("\n".join(fields), name))
    return store


def decode(data: bytes, kind: str) -> Any:
    store = typestore()
    try:
        return store.deserialize_cdr(data, kind)
    except Exception as error:  # the library raises whatever the damage happens to cause
        raise PcmpcError(f"a {kind} message is damaged ({type(error).__name__})") from None


def decode_numbers(data: bytes) -> np.ndarray:
    """A Float64MultiArray's data. A long bag has millions, so the usual form takes a short cut."""
    if (values := array_in(data)) is not None:
        return values
    return np.asarray(decode(data, "std_msgs/msg/Float64MultiArray").data, dtype=float)


def decode_text(data: bytes) -> str:
    """A String's data. With decode_numbers, it reads our own record where rosbags is missing."""
    if len(data) > _TEXT_START:
        (size,) = struct.unpack_from("<I" if data[1] & 1 else ">I", data, 4)
        if 0 < size <= len(data) - _TEXT_START:
            return data[_TEXT_START : _TEXT_START + size - 1].decode(errors="replace")
    raise PcmpcError("a std_msgs/msg/String message is damaged")
