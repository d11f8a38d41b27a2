"""The pose that was last asked for, and how a stream of them is moving."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS, nanoseconds
from pcmpc_ros.references.frames import matrix_in

LONGEST_GAP = 0.4  # seconds between the poses of one stream
_FARTHEST = 1e3  # metres
_SMOOTH = 0.3  # a share of its speed, by which that may change from one pose to the next
_DRIFT = 0.005  # seconds a second, by which the way from the sender may grow
_GOES_ON = 2.0  # gaps for which it is taken to keep its speed
_JITTER = LONGEST_GAP / 10  # and on top of those


def pose_in(message: Any) -> np.ndarray:
    """A PoseStamped's matrix."""
    pose = matrix_in("the pose", message.pose.position, message.pose.orientation)
    if np.abs(pose[:3, 3]).max() > _FARTHEST:
        raise PcmpcError(f"the pose is over {_FARTHEST:g} m away. Its position is in metres")
    return pose


class Target:
    """In one frame."""

    def __init__(self, frame: str) -> None:
        self.frame, self.is_streamed = frame, False
        self._pose, self._time, self._stamp, self._gap = np.zeros((3, 4)), 0, 0, 0.0
        self._rates = deque[np.ndarray](maxlen=3)

    def renew(self, pose: np.ndarray, message: Any, now: int) -> None:
        """Stamps time a stream better than arrivals do, whatever their clock."""
        stamp = nanoseconds(message.header.stamp)
        gap = (stamp - self._stamp if stamp > self._stamp > 0 else now - self._time) / NANOSECONDS
        self.is_streamed = bool(self._time and gap <= LONGEST_GAP)
        if not self.is_streamed:
            self._rates.clear()
        elif gap > 0:
            self._rates.append((pose - self._pose) / gap)
            self._gap = gap if len(self._rates) == 1 else (3 * self._gap + gap) / 4
        # The quickest message shows the two clocks' offset. The others were held up on the way.
        lag, is_stamped = now - stamp, self.is_streamed and stamp > self._stamp > 0
        drifted = self._time - self._stamp + round(_DRIFT * gap * NANOSECONDS)
        self._time = stamp + (min(lag, drifted) if is_stamped else lag)
        self._pose, self._stamp = pose, stamp

    def at(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        """The pose and its rate. By the median, one step in a stream is no speed."""
        age = max(time - self._time, 0) / NANOSECONDS
        if len(self._rates) < 3 or age > min(_GOES_ON * self._gap + _JITTER, LONGEST_GAP):
            return self._pose, np.zeros((3, 4))
        usual, newest = np.sort(self._rates, axis=0)[1], self._rates[-1]
        is_smooth = np.linalg.norm(newest - usual) < _SMOOTH * np.linalg.norm(usual)
        rate = newest if is_smooth else usual
        return self._pose + rate * age, rate
