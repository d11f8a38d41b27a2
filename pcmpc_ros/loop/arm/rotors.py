"""Learns the inertia that a joint has beyond its model's, as from a geared rotor.

A controller that is tuned for a hundredth of the true inertia swings, and with a learned load it
runs away. So each joint's effort is fitted to its acceleration. Too little inertia only makes a
joint soft, but too much makes it shake, so the fit is believed late and in part.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from pcmpc_ros.loop.arm.body import Response

# In radians and seconds.
_BAND = (25.0, 25.0, 8.0)  # two rates that smooth noise away, and one that takes out loads
_MEMORY = 1.0  # seconds of motion, over which an inertia is found
_LEAST_SPEED = 0.02  # a joint that creeps through its friction seems heavy
_SURPRISE, _LEAST_SURPRISE = 2.5, 3.0  # times the expected acceleration, and beyond that
_LEAST_EVIDENCE, _LEAST_TIME = 2e-5, 0.06  # squared acceleration times seconds, and seconds
_NOISE = 2.0  # the acceleration in that band, over the velocity's ripple
_LEAST_FIT = 0.6  # the share of the effort's variance that must be explained before a rise
_WORTH_LEARNING = 3.5  # times the model's inertia. The loop bears less as it is
_BELIEVED = 0.6  # of the total that is found
_GROWTH = 15.0  # relative, in a second
_RECOVERY = 2.0  # the same, of a ceiling that shaking has set
_STROKE = 0.15  # a motion one way for longer than this is no shaking
_SETTLING = 2  # samples
_LONGEST_DELAY = 4  # samples after which an expected acceleration may yet come
# What is learned is divided by these: at a joint that shakes, at the others, which it can shake
# too, and at one that proves far lighter.
_SHAKING, _SHAKEN, _LIGHTER = 4, 2, 5
_LEAST_OWN = 1e-3  # the share of a joint's inertia that is taken to be its links', at least


class Rotors:
    def __init__(self, radians: np.ndarray, may_learn: np.ndarray) -> None:
        self._radians, self.extra = radians, np.zeros(len(radians))
        self._ceiling = np.where(may_learn, np.inf, 0.0)
        self._sums = np.zeros((4, 4, len(radians)))  # products of a, v, effort and one
        self._stages = np.zeros((len(_BAND), 3, len(radians)))
        self.interrupt()

    def interrupt(self) -> None:
        self._stroke = np.zeros(len(self.extra))  # seconds, with the sign of the motion
        self._age = np.zeros(len(self.extra))  # samples since the filters started
        self._expected: deque[np.ndarray] = deque(maxlen=_LONGEST_DELAY)
        self._was_still = np.ones(len(self.extra), bool)
        self._pending = np.zeros((_SETTLING, *self._sums.shape))  # a halt may yet void these

    def back_off(self, shakes: np.ndarray) -> bool:
        """Returns whether a joint that shakes had anything to take back."""
        is_suspect = shakes & (self.extra > 0)
        self._ceiling = np.where(is_suspect, self.extra / 2, self._ceiling)
        self.extra = self.extra / np.where(shakes, _SHAKING, _SHAKEN)
        self._sums[..., shakes] = 0
        self.interrupt()
        return bool(is_suspect.any())

    def learn(
        self,
        response: Response,
        seconds: float,
        moved: np.ndarray,
        loads: np.ndarray,
        ripple: np.ndarray,
    ) -> np.ndarray:
        """Returns the effort that the change of the inertia accounts for."""
        is_moving = np.abs(response.velocity) > _LEAST_SPEED * self._radians
        self._gather(response, seconds, self._is_cut(seconds, moved * is_moving))
        before = self.extra
        self.extra = self._fitted(response, seconds, ripple)
        self.extra = self.extra / np.where(
            self._is_lighter(response, loads, ripple / seconds), _LIGHTER, 1
        )
        return np.maximum(self.extra - before, 0) * self._stages[1, 0]

    def _fitted(self, response: Response, seconds: float, ripple: np.ndarray) -> np.ndarray:
        # Friction grows with speed, and while a joint gathers speed that would pass for inertia.
        sums, time = self._sums[:3, :3], self._sums[3, 3]
        (aa, _, ae), _, (_, _, ee) = sums - sums[1] * sums[:, 1, None] / (sums[1, 1] + 1e-30)
        least = _LEAST_EVIDENCE * self._radians**2 + time * (_NOISE * ripple) ** 2
        is_shown = (aa > least) & (time > _LEAST_TIME)
        own = np.maximum(response.inertia - self.extra, _LEAST_OWN * response.inertia)
        found = ae / np.where(is_shown, aa, 1.0)
        may_rise = is_shown & (self._age > _SETTLING) & (ae**2 > _LEAST_FIT * aa * ee)
        may_rise &= found > _WORTH_LEARNING * own
        self._ceiling = self._ceiling * (1 + may_rise * _RECOVERY * seconds)
        most = self.extra + may_rise * _GROWTH * seconds * response.inertia
        extra = np.minimum(np.maximum(_BELIEVED * found - own, 0), np.minimum(most, self._ceiling))
        return np.where(is_shown, extra, self.extra)

    def _is_lighter(self, response: Response, loads: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The fit would take too long to notice a joint that is far lighter than was learned."""
        acceleration = response.acceleration
        surplus = (response.unexplained - loads) / response.inertia
        self._expected.append(np.abs(acceleration - surplus))
        most = (
            _SURPRISE * np.maximum.reduce(self._expected) + _LEAST_SURPRISE * self._radians + noise
        )
        return (np.abs(acceleration) > most) & (acceleration * response.velocity > 0)

    def _is_cut(self, seconds: float, moved: np.ndarray) -> np.ndarray:
        """Friction and brakes jump where a motion starts, ends or turns, so those samples go."""
        is_still, turns = moved == 0, moved * self._stroke < 0
        is_cut = (is_still & self._was_still) | (
            (is_still | turns) & (np.abs(self._stroke) > _STROKE)
        )
        self._stroke = np.where(turns | is_cut, 0, self._stroke) + np.sign(moved) * seconds
        self._was_still = is_still
        return is_cut

    def _gather(self, response: Response, seconds: float, is_cut: np.ndarray) -> None:
        effort = response.inertia * response.acceleration - response.unexplained
        signals, stages = np.array([response.acceleration, response.velocity, effort]), self._stages
        self._age = np.where(is_cut, 0, self._age + 1)
        counts = self._age > _SETTLING
        stages[:] = np.where(counts, stages, signals)
        for stage, rate in zip(stages, _BAND, strict=True):
            stage -= np.expm1(-rate * seconds) * (signals - stage)
            signals = stage
        banded = np.concatenate([stages[1] - stages[2], counts[None]])
        self._pending *= ~is_cut
        self._sums = self._sums * (1 - counts * min(seconds / _MEMORY, 1)) + self._pending[0]
        self._pending[:-1] = self._pending[1:]
        self._pending[-1] = seconds * banded * banded[:, None]
