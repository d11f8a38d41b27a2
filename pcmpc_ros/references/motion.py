"""One trajectory message, as the values of a model's channels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.waypoints import waypoints_in
from pcmpc_ros.references.base import Receipt
from pcmpc_ros.references.spline import ORDERS

#: Each kind's array in a point, then those of its derivatives.
ARRAYS = {
    "position": ("positions", "velocities", "accelerations"),
    "velocity": ("velocities", "accelerations"),
    "acceleration": ("accelerations",),
    "effort": ("effort",),
}
_SAME = 1e-6  # two points at one time and this near are one point, sent twice


@dataclass
class Motion:
    """Its times are seconds from its start."""

    received: int
    stamp: int
    times: np.ndarray
    points: np.ndarray  # order, channel, time
    is_left_out: np.ndarray  # for each channel
    receipt: Receipt = field(default_factory=Receipt)


def motion_in(
    message: Any, now: int, channels: Sequence[tuple[str, str]], known: Collection[str]
) -> Motion:
    """`known` are the robot's joints that the model does not move."""
    waypoints = waypoints_in(message)
    times, ours = waypoints.times, {joint for joint, _ in channels}
    # Beside a joint that is missing, one that nobody knows is likely that one, misspelt.
    may_leave_out = ours & set(waypoints.joints) and set(waypoints.joints) <= {*ours, *known}
    is_left_out = np.array([bool(may_leave_out) and j not in waypoints.joints for j, _ in channels])
    points = np.full((ORDERS, len(channels), len(times)), np.nan)
    points[:, is_left_out] = 0.0
    for channel in np.flatnonzero(~is_left_out).tolist() if len(times) else ():
        joint, kind = channels[channel]
        for order, array in enumerate(ARRAYS[kind]):
            points[order, channel] = waypoints.series(joint, array)
        if np.isnan(points[0, channel]).any():
            raise PcmpcError(f"each point of the trajectory needs a {kind} for each joint")
    with np.errstate(all="ignore"):
        is_repeated = (np.diff(times) == 0) & (np.abs(np.diff(points[0])) <= _SAME).all(axis=0)
    if is_repeated.any():
        kept = np.append(~is_repeated, True)
        times, points = times[kept], points[:, :, kept]
    if len(times) and (times[0] < 0 or (np.diff(times) <= 0).any()):
        raise PcmpcError("the times of a trajectory's points must increase from zero or later")
    return Motion(now, waypoints.stamp, times, points, is_left_out)
