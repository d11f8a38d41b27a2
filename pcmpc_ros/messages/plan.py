"""A planned motion, and its bytes as a JointTrajectory."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcmpc_ros.messages.adapters import NANOSECONDS

_HEAD = b"\x00\x01\x00\x00"  # little-endian CDR. Alignment counts from after it


class Plan(NamedTuple):
    stamp: int
    times: np.ndarray  # nanoseconds from the stamp
    positions: np.ndarray  # point, joint
    velocities: np.ndarray


class PlanWriter:
    """rclpy would take several periods to build a plan's objects."""

    def __init__(self, joints: Sequence[str]) -> None:
        self._count = len(joints)
        self._names = _text("") + struct.pack("<I", len(joints)) + b"".join(map(_text, joints))
        doubles = "<f8", (len(joints),)
        self._point = np.dtype(
            [
                ("position_count", "<u8"),  # four bytes, and four that align what follows
                ("positions", *doubles),
                ("velocity_count", "<u8"),
                ("velocities", *doubles),
                ("empty_arrays", "<u8"),
                ("seconds", "<i4"),
                ("nanoseconds", "<u4"),
            ]
        )

    def __call__(self, plan: Plan) -> bytes:
        points = np.zeros(len(plan.times), self._point)
        points["position_count"] = points["velocity_count"] = self._count
        points["positions"], points["velocities"] = plan.positions, plan.velocities
        points["seconds"], points["nanoseconds"] = np.divmod(plan.times, NANOSECONDS)
        stamp = struct.pack("<iI", *divmod(plan.stamp, NANOSECONDS))
        front, rest = stamp + self._names + struct.pack("<I", len(points)), points.tobytes()
        return _HEAD + front + (rest[:4] + rest[8:] if len(front) % 8 else rest)


def _text(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
