"""Learns the effort that acts on each joint beside the model's, but never learns a brake.

An effort that moves a joint is a load. One that only resists may be friction, a brake or a drive
that is off, and could vanish in an instant, so little of it is ever cancelled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.loop.arm.body import Response

# In radians and seconds.
_PACE = 0.5  # of learning, as a share of the controller's bandwidth. More would bear less delay
_SPRING = 0.05  # resistance is cancelled up to the effort of this error, or else
_FRICTION = 0.06  # up to this share of the joint's top effort
_TRUST = 50.0  # a joint that gives way earns trust for the effort of so many times the distance
_SETTLING = 0.4  # the time in which the rest is trusted, while the joint keeps up
_LEAK = 2.0  # the time in which an idle joint forgets what is not trusted
_USUAL = 10.0  # the time over which friction averages out
_HASTE = 1.5  # times the pace, on top of it, for a joint that is stuck
_LEAD = 0.5  # the time over which its creeping counts against its error
_LINGERING = 3.0  # of its error, in a second. A free joint closes it twice as fast
_CREEPING = 0.1  # a speed under which a joint that is off its goal may be stuck
_STUCK_FOR = 0.12  # the time after which it is
_MOVING = 0.03  # the least speed that counts as motion
_UNDER_WAY = 0.2  # the speed at which a joint that keeps up earns trust twice as fast
_ON_COURSE = 0.02  # an error within which a joint counts as on its goal
_PATIENCE = 0.1  # with a joint that will not move. It must outlast the drive's delay
_IN_VAIN = 0.3  # the time for which an arm may stand wound up
_SPEED_TO_MISS = 0.1  # the least at which a sudden standstill means anything
_DRAGGED, _DRAGGED_FOR = 0.05, 0.5  # a constant load would have been caught by then
_ON_ARRIVAL = 4.0  # how much faster a joint on its goal earns trust
_MOST_A_SAMPLE = 0.25  # of the trust that is left to earn
_SEIZED = 5  # a joint stands if it is this many times slower than it is asked to be


class Course(NamedTuple):
    """How each joint has kept to its reference over one sample."""

    seconds: float
    moved: np.ndarray
    errors: np.ndarray  # the goals less the positions, and zero within the noise
    speeds: np.ndarray  # as asked for


class Loads:
    """Attributes:
    load: the estimate, within reach of `trusted`.
    trusted: the part that has moved the joint, or that the joint has moved against.
    proven: what was trusted when the joint was last on course.
    """

    def __init__(self, radians: np.ndarray) -> None:
        self._radians = radians
        self.load, self.trusted, self.proven, self._usual = np.zeros((4, len(radians)))
        self._friction, self._without_friction = np.zeros((2, len(radians)))
        self.revert()

    def revert(self, has_strayed: bool = False) -> None:
        """Forgets all that was learned since the arm last followed."""
        self.trusted, self._unmoved = self.proven, 0.0
        self.doubt()
        self._is_doubted &= has_strayed
        self._strained, self._dragged, self._kept_up, self._stuck = np.zeros((4, len(self.load)))
        self._stood, self._still = 0.0, np.full(len(self.load), _LEAK)

    def doubt(self) -> None:
        """The arm has strayed, so a joint that is on its goal again proves nothing."""
        self.load, self._is_doubted = self.trusted, np.ones(len(self.load), bool)
        self._answered, self._near = np.zeros((2, len(self.load)))

    def explain(self, effort: np.ndarray) -> None:
        """This much of what looked like a resistance is now in the model."""
        self.load = self.load + effort

    def foresee(self, friction: np.ndarray) -> None:
        """Takes the efforts that are now added for the stated friction.

        A joint that has less than that learns a load against them. The load must go when they do,
        or it would drive the joint backwards, and unchecked if no states arrive.
        """
        if self._friction.any():
            kept = np.divide(
                friction, self._friction, out=np.ones(len(friction)), where=self._friction != 0
            )
            gone = 1 - np.clip(kept, 0, 1)
            self.load, self.trusted, self.proven = (
                each - gone * self.against_friction(each)
                for each in (self.load, self.trusted, self.proven)
            )
        self._friction = friction
        self._without_friction = np.where(friction == 0, self.load, self._without_friction)

    def against_friction(self, load: np.ndarray) -> np.ndarray:
        """Its part that may only undo the efforts for friction. A weight that has changed with
        the pose can pass for that, but never by more than the stated friction."""
        lowest, highest = np.minimum(self._friction, 0), np.maximum(self._friction, 0)
        return np.minimum(np.maximum(load - self._without_friction, lowest), highest)

    def learn(
        self, response: Response, course: Course, top_efforts: np.ndarray, is_cancelled: bool
    ) -> tuple[int, str] | None:
        """Returns a joint that does not follow, and how."""
        seconds, moved, errors, speeds = course
        radians, stiffness = self._radians, response.stiffness
        reach = np.maximum(_SPRING * radians * stiffness, _FRICTION * top_efforts)
        is_near = np.abs(errors) < _ON_COURSE * radians
        if is_cancelled:
            wanted = self._estimate(response, course)
        else:  # then nothing can wind up
            share = -np.expm1(-_PACE * response.bandwidth * seconds)
            wanted = self.load + share * (response.unexplained - self.load)
        self._unmoved = (self._unmoved + seconds) * (not moved.any())
        beyond = wanted - self.trusted
        headway = moved / seconds * np.sign(speeds + response.bandwidth * errors)
        keeps_up = headway > np.maximum(_MOVING * radians, np.abs(speeds) / 2)
        gave_way = np.maximum(moved * np.sign(beyond), 0)
        earned = _TRUST * stiffness * gave_way
        self._still = (self._still + seconds) * (np.abs(moved) < _MOVING * radians * seconds)
        has_arrived = (errors == 0) & (self._still < _LEAK) if is_cancelled else is_near
        share = min(seconds / _SETTLING, _MOST_A_SAMPLE)
        pace = np.where(has_arrived, _ON_ARRIVAL, keeps_up) * share
        earned += pace * np.minimum(np.abs(beyond), reach)
        self.trusted = self.trusted + np.sign(beyond) * np.minimum(np.abs(beyond), earned)
        self._prove(seconds, keeps_up, is_near & (gave_way < _MOVING * radians * seconds))
        # A joint that is well under way is on no brake. One that turns meets its friction twice.
        usual = np.minimum(np.maximum(self._usual, self.trusted - reach), self.trusted + reach)
        self._usual = usual + min(seconds / _USUAL, 1.0) * (self.trusted - usual)
        reach = reach * (1 + keeps_up * headway / (_UNDER_WAY * radians))
        lowest = np.minimum(np.minimum(self.trusted, usual) - reach, self.load)
        highest = np.maximum(np.maximum(self.trusted, usual) + reach, self.load)
        self.load = np.minimum(np.maximum(wanted, lowest), highest)
        is_strained = (self.load != wanted) & ~keeps_up & (gave_way == 0)
        self._strained = (self._strained + seconds) * is_strained
        # Only a joint that gives way again shows that a load in doubt is a true one.
        is_tested = self._is_doubted & (self._still > _PATIENCE / 2)
        is_tested &= np.abs(self.trusted - self.proven) > _SPRING * radians * stiffness / 2
        taken = is_tested * min(seconds / _PATIENCE, 1.0) * (self.trusted - self.proven)
        self.load, self.trusted = self.load - taken, self.trusted - taken
        self._dragged = (self._dragged + seconds) * (is_cancelled & (headway < -_MOVING * radians))
        if self._has_seized(seconds, moved, speeds, keeps_up):
            return int(np.argmax(np.abs(speeds) / radians)), "stands still in mid-move"
        if self._strained.max() > _PATIENCE:
            return int(np.argmax(self._strained)), "does not answer to its effort"
        is_dragged = (self._dragged > _DRAGGED_FOR) & (np.abs(errors) > _DRAGGED * radians)
        return (int(np.argmax(is_dragged)), "is being moved") if is_dragged.any() else None

    def pushes_in_vain(self, response: Response) -> bool:
        """Whether it is winding up against an arm that has not moved at all for a while."""
        is_wound = np.abs(self.load - self.trusted) > _SPRING * self._radians * response.stiffness
        return self._unmoved > _IN_VAIN and bool(is_wound.any())

    def _prove(self, seconds: float, keeps_up: np.ndarray, is_near: np.ndarray) -> None:
        """A joint that shakes, or is dragged through its goal, does either only for an instant."""
        self._answered = (self._answered + seconds) * keeps_up
        self._near = (self._near + seconds) * is_near
        has_answered = self._answered > _PATIENCE
        self._is_doubted &= ~has_answered
        is_on_course = has_answered | ((self._near > _PATIENCE) & ~self._is_doubted)
        share = min(2 * seconds / _SETTLING, 1.0)
        self.proven = self.proven + is_on_course * share * (self.trusted - self.proven)

    def _estimate(self, response: Response, course: Course) -> np.ndarray:
        seconds, moved, errors, speeds = course
        radians, pace = self._radians, _PACE * response.bandwidth * seconds
        news = response.unexplained - self.load
        # On its goal and at rest there is no news, or noise would wind it up against a brake.
        # The inertial part still counts, since its noise cancels only if no sample is left out.
        is_idle = (np.abs(moved) < _MOVING * radians * seconds) & (errors == 0)
        news = np.where(is_idle, response.inertial, news)
        change = -np.expm1(-pace) * news
        change += is_idle * (self.trusted - self.load) * min(seconds / _LEAK, 1.0)
        # A joint that friction holds just off its goal has no dynamics to upset.
        is_slow = np.abs(moved) / seconds + np.abs(speeds) < _CREEPING * radians
        lingers = np.sign(errors) * (np.abs(response.velocity) < _LINGERING * np.abs(errors))
        self._stuck = np.where(errors * self._stuck < 0, 0, self._stuck + lingers * seconds)
        self._stuck *= is_slow & (np.abs(errors) < _SPRING * radians)
        is_stuck = (np.abs(self._stuck) > _STUCK_FOR) & (errors != 0)
        push = response.stiffness * (_LEAD * moved / seconds - errors)
        load = self.load + change - np.expm1(-_HASTE * pace) * push * is_stuck
        # A resistance that gives way may be gone at once, and must not be cancelled any longer.
        pushed = np.sign(self.trusted - load)
        surplus = pushed * (response.velocity - speeds - response.bandwidth / 2 * errors)
        lowest, highest = np.minimum(self.trusted, load), np.maximum(self.trusted, load)
        left = np.minimum(np.maximum(response.unexplained, lowest), highest)
        return np.where(pushed * moved > 0, np.where(surplus > _MOVING * radians, left, load), load)

    def _has_seized(
        self, seconds: float, moved: np.ndarray, speeds: np.ndarray, keeps_up: np.ndarray
    ) -> bool:
        """Friction does not halt a whole arm that was keeping up, and is asked to go on."""
        asked = np.abs(speeds) / self._radians
        self._kept_up = (self._kept_up + seconds * keeps_up) * (asked > _SPEED_TO_MISS)
        stands = (np.abs(moved) / self._radians).max() < asked.max() * seconds / _SEIZED
        self._stood = (self._stood + seconds) * bool(stands and self._kept_up.max() > _PATIENCE)
        return self._stood > _PATIENCE
