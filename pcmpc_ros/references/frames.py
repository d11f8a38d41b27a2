"""Where a reference's frame lies in the machine's own, with no jumps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.robots.geometry import Pose, quaternion_of, rotation_from_quaternion

#: From our frame and theirs: the newest pose of theirs in ours, and its stamp, or 0 if static.
Lookup = Callable[[str, str], tuple[np.ndarray, int]]
_SPEED, _TURN_RATE = 0.25, 0.5  # in m/s and rad/s: how fast a jump is let through
_ODD_LENGTH = 1e3  # a quaternion that is so many times too long or too short was never set


class TransformError(PcmpcError):
    """It is missing or stale."""


def matrix_in(what: str, at: Any, turn: Any) -> np.ndarray:
    """For a message's position and quaternion."""
    numbers = numbers_in(what, [at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w])
    if not 1 / _ODD_LENGTH < np.abs(numbers[3:]).max() < _ODD_LENGTH:
        raise PcmpcError(f"{what}'s quaternion is no rotation")
    return Pose(rotation_from_quaternion(*numbers[3:]), numbers[:3]).matrix()


def are_same(ours: str, theirs: str) -> bool:
    """A frame with no name is taken to be the other."""
    return not (ours and theirs) or ours.lstrip("/") == theirs.lstrip("/")


class Frames:
    """Attributes:
    lookup: whoever has TF sets it. It raises PcmpcError where it knows no transform.
    is_easing: whether a jump is still being let through.
    """

    def __init__(self, what: str, timeout: float) -> None:
        self.lookup: Lookup | None = None
        self.is_easing = False
        self._what, self._timeout = what, timeout
        self._pair, self._time, self._shown = ("", ""), 0, np.eye(4)
        # For each pair of frames, its newest stamp and when that was first seen.
        self._stamps: dict[tuple[str, str], tuple[int, int]] = {}

    def is_awaited(self, ours: str, theirs: str, time: int, since: int) -> bool:
        """Whether the transform is not there, but may yet come. After that time, it raises."""
        try:
            self._newest(ours, theirs, time)
        except PcmpcError:
            if self.lookup is None or time - since > self._timeout * NANOSECONDS:
                raise
            return True
        return False

    def eased(self, ours: str, theirs: str, time: int, here: np.ndarray) -> np.ndarray:
        """It follows TF so that what lies `here`, in our frame, moves only so fast."""
        newest, seconds = self._newest(ours, theirs, time), (time - self._time) / NANOSECONDS
        is_running = self._pair == (ours, theirs) and 0 <= seconds <= self._timeout
        self._pair, self._time = (ours, theirs), time
        part = None
        if is_running and not np.array_equal(newest, self._shown):
            part = self._part_of(newest @ np.linalg.inv(self._shown), here, seconds)
        self.is_easing = part is not None
        self._shown = newest if part is None else part @ self._shown
        return self._shown

    def _part_of(self, change: np.ndarray, here: np.ndarray, seconds: float) -> np.ndarray | None:
        """None if there is time for all of it."""
        *axis, cosine = quaternion_of(change[:3, :3]).tolist()
        sine, shift = math.hypot(*axis), change[:3, :3] @ here + change[:3, 3] - here
        angle = 2 * math.atan2(sine, cosine)
        needed = max(math.hypot(*shift) / _SPEED, angle / _TURN_RATE)
        if needed <= seconds:
            return None
        part, half = np.eye(4), angle * seconds / needed / 2
        if sine:
            x, y, z = (each * math.sin(half) / sine for each in axis)
            part[:3, :3] = rotation_from_quaternion(x, y, z, math.cos(half))
        part[:3, 3] = here + shift * seconds / needed - part[:3, :3] @ here
        return part

    def _newest(self, ours: str, theirs: str, time: int) -> np.ndarray:
        if are_same(ours, theirs):
            return np.eye(4)
        apart = f"the {self._what} is in the frame {theirs!r}, but the state is in {ours!r}"
        if self.lookup is None:
            raise TransformError(f"{apart}, and without tf2_ros there is no transform")
        try:
            pose, stamp = self.lookup(ours.lstrip("/"), theirs.lstrip("/"))
        except PcmpcError as error:
            raise TransformError(f"{apart}, and TF has no transform: {error}") from None
        if self._stamps.get((ours, theirs), (0, 0))[0] != stamp:
            self._stamps[ours, theirs] = stamp, time
        # One that is stamped for the future ages from when it came.
        if (
            stamp
            and (age := (time - min(self._stamps[ours, theirs])) / NANOSECONDS) > self._timeout
        ):
            raise TransformError(f"{apart}, and their transform is {age:.3g} s old")
        return pose
