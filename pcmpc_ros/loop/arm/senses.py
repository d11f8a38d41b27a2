"""An arm's positions and velocities as they were read, with no model in between."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import nearest_turn, radians_of
from pcmpc_ros.settings.controller import ControllerSettings

# In radians and seconds.
_SHORTEST_GAP, _INTERVALS_A_GAP = 0.08, 3
_OVERDUE = 1.5  # usual intervals, so that jitter which costs a single tick its state does not count
_JUMP, _KICK = 0.05, 0.5  # in a position and in a velocity, beyond what motion explains
_FORGETTING = 0.95  # of the count of kicks, in a sample
_HARDEST = 100.0  # acceleration that counts as motion
_LEAST_PLAY, _LEAST_RIPPLE = 2e-4, 1e-3  # the noise that even exact readings are granted
_FIRST_STEP, _LEAST_STEP = 2.0, 1.05  # factors by which the noise is followed
_SHRINKING = 0.9  # the power that leads from the first to the second
_SAME_SAMPLE = 4  # a period over this is the least time to a sample that counts as new
_INTERVALS_KEPT = 5  # for their median, which one or two gaps leave alone
_FOUR_DEVIATIONS = 1.3  # of white noise, over the median of its third difference


class Sample(NamedTuple):
    stamp: int
    positions: np.ndarray
    velocities: np.ndarray
    moved: np.ndarray  # since the last one, and zero while that may be noise
    is_derived: bool  # whether the velocities are the mean ones since then


class Senses:
    """Attributes:
    sample, previous: `previous` is None after a gap or a jump.
    is_new, had_gap, has_jumped: what the last read() found.
    kicks: about how many of the recent samples had a wild velocity.
    play: how far each position may wander by noise alone.
    ripple: how far each velocity may swing by noise alone.
    """

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        readings, count = settings.readings(problem), len(problem.inputs)
        places = [readings.index(n) if n in readings else -1 for n in problem.state_names]
        self._positions, self._velocities = np.split(np.array(places), [count])
        self._wraps = np.isin(range(count), problem.definition.angles)
        self._has_angles = bool(self._wraps.any())
        self._radians, self._period = radians_of(problem), settings.period_ns
        self._least_noise = np.outer([_LEAST_PLAY, _LEAST_RIPPLE], self._radians)
        self._noise, self._step = self._least_noise.copy(), _FIRST_STEP
        self.play, self.ripple = self._noise
        self.reset()

    def reset(self) -> None:
        self.sample: Sample | None = None
        self.previous: Sample | None = None
        self.is_new = self.had_gap = self.has_jumped = self._was_wild = False
        self.trusts_velocities = bool((self._velocities >= 0).all())
        self.kicks = 0.0
        self._intervals = deque([self._period] * 3, maxlen=_INTERVALS_KEPT)
        self._recent: deque[np.ndarray] = deque(maxlen=4)  # for a third difference
        self._arrival, self._usual_interval = 0, self._period
        self._reading = Measurement(np.zeros(0), 0)

    def is_overdue(self, now: int) -> bool:
        return self.sample is not None and now - self._arrival > _OVERDUE * self._usual_interval

    def is_late(self, now: int) -> bool:
        return self.sample is not None and now - self._arrival > self._gap

    def read(self, now: int, measurement: Measurement) -> Measurement:
        """With its angles unwrapped. In place of one that is wild, or not new, the last."""
        last, self.is_new, self.had_gap, self.has_jumped = self.sample, False, False, False
        if last and 0 <= measurement.stamp - last.stamp < self._period // _SAME_SAMPLE:
            return self._reading
        values = measurement.state.copy()
        positions = values[self._positions]
        velocities = values[self._velocities] * self.trusts_velocities
        if last:
            interval = measurement.stamp - last.stamp
            if self._has_angles:
                positions += self._wraps * nearest_turn(positions, last.positions)
            self.had_gap = not 0 < interval <= self._gap
            if not self.had_gap:
                velocities, is_wild = self._checked(last, positions, velocities, interval)
                if is_wild and not self._was_wild:  # a second one makes it true
                    self._was_wild = True
                    return self._reading
                self.has_jumped = is_wild
            self._intervals.append(max(interval, 0))
            self._usual_interval = sorted(self._intervals)[len(self._intervals) // 2]
        self.previous = None if self.had_gap or self.has_jumped else last
        moved = self._moved(positions, velocities)
        is_derived = not self.trusts_velocities
        self.sample = Sample(measurement.stamp, positions, velocities, moved, is_derived)
        self.is_new, self._was_wild, self._arrival = True, False, now
        values[self._positions], is_read = positions, self._velocities >= 0
        if self.trusts_velocities or is_read.all():
            values[self._velocities] = velocities
        self._reading = measurement._replace(state=values)
        return self._reading

    @property
    def _gap(self) -> int:
        return max(round(_SHORTEST_GAP * NANOSECONDS), _INTERVALS_A_GAP * self._usual_interval)

    def _checked(
        self, last: Sample, positions: np.ndarray, velocities: np.ndarray, interval: int
    ) -> tuple[np.ndarray, bool]:
        """The velocities to use, and whether a position has jumped."""
        seconds = interval / NANOSECONDS
        mean = (positions - last.positions) / seconds
        miss = np.minimum(np.abs(mean - velocities), np.abs(mean - last.velocities)) * seconds
        allowed = (_JUMP + _HARDEST * seconds**2 / 2) * self._radians + 2 * self.play
        if (miss > allowed).any():
            return velocities, True
        if not self.trusts_velocities:
            return mean, False
        kick = np.minimum(np.abs(velocities - mean), np.abs(velocities - last.velocities))
        is_kicked = kick > (_KICK + _HARDEST * seconds / 2) * self._radians + 2 * self.ripple
        self.kicks = self.kicks * _FORGETTING + is_kicked.any()
        return np.where(is_kicked, mean, velocities), False

    def _moved(self, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        """How far a pointer moves that is dragged along by each joint, with some play."""
        if self.previous is None:
            self._pointer = positions
            self._recent.clear()
        self._recent.append(np.array([positions, velocities]))
        if len(self._recent) == 4:  # a median, by small steps, so that no jolt counts as noise
            a, b, c, d = self._recent
            is_wider = _FOUR_DEVIATIONS * np.abs(d - a - 3 * (c - b)) > self._noise
            self._step = max(self._step**_SHRINKING, _LEAST_STEP)
            stepped = self._noise * np.where(is_wider, self._step, 1 / self._step)
            self._noise[:] = np.maximum(stepped, self._least_noise)
        before = self._pointer
        self._pointer = np.minimum(np.maximum(before, positions - self.play), positions + self.play)
        return self._pointer - before
