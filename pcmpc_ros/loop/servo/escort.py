"""Holds what a servo does against what it was told. It may lag and sag, but no more."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.arm.senses import Senses
from pcmpc_ros.loop.guards import IN_THE_WAY, Finding
from pcmpc_ros.loop.servo.course import LONGEST_LAG, Course
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.adapters import NANOSECONDS

# Shares of max_following_error.
_NEAR, _OWED, _DISPLACED = 0.08, 0.16, 0.4
# In radians and seconds.
_STANDING, _CREEPING = 5e-4, 0.05  # a joint stands within this, and this share of what it owes
_PATIENCE, _PATIENCE_UNDER_WAY = 0.2, 0.1  # the first must outlast a servo's dead time
_STILL, _RESTING = 0.1, 1e-3  # the time after which a joint is still, and a command's speed at rest
_GLITCH = 0.1  # for which a reading that has jumped may yet come back
_UNSEEN_SPEED, _UNSEEN_TIME = 1.0, 0.2  # what a hand may do to an arm between two states
_CORRECTION, _SLIP_MEMORY = 20.0, 0.5  # in rad/s, and in seconds


class Escort:
    """Attributes:
    has_strayed: from a finding, until the commands and the arm are together again.
    is_lost: whether a reading is where the arm was not seen to go. It lasts until a restart.
    targets: where the commands are to go meanwhile. NaN where they are only to stop.
    """

    def __init__(self, joints: list[str], radians: np.ndarray, most: np.ndarray) -> None:
        self._joints, self._radians, self._most = joints, radians, most
        self._sag = np.zeros(len(joints))
        self.restart()

    def restart(self) -> None:
        self.has_strayed, self.targets = False, np.full(len(self._joints), np.nan)
        self._place = self._commanded = self._asked = np.zeros(len(self._joints))
        self._stood, self._waited, self._rested, self._slip = np.zeros((4, len(self._joints)))
        self._was_under_way = np.zeros(len(self._joints), bool)
        self._is_first, self.is_lost = True, False
        self._last = 0, np.zeros(len(self._joints))  # a stamp, and the positions
        self._jump: tuple[int, np.ndarray] | None = None  # its stamp and size, while in doubt

    def is_still(self) -> bool:
        """Whether the arm has caught up with commands that are at rest, or should have."""
        has_stood = (self._stood > _STILL) & (self._rested > _PATIENCE)
        return self.is_lost or bool((has_stood | (self._rested > 2 * LONGEST_LAG)).all())

    def judge(self, senses: Senses, positions: np.ndarray, course: Course) -> Finding | None:
        """For a new sample, whose positions are counted in the same turns as the course's."""
        assert senses.sample
        stamp, recent = senses.sample.stamp, course.recent(senses.sample.stamp)
        is_fresh = self._is_first or senses.previous is None
        seconds = 0.0 if senses.previous is None else (stamp - senses.previous.stamp) / NANOSECONDS
        recent[-1, 0] = recent[-1, 1] + course.shift
        lowest = recent[:, 0].min(axis=0) + np.minimum(self._sag, 0)
        highest = recent[:, 0].max(axis=0) + np.maximum(self._sag, 0)
        excess = positions - np.minimum(np.maximum(positions, lowest), highest)
        if self.is_lost:
            return None
        (then, last), self._last = self._last, (stamp, positions)
        is_unseen = senses.had_gap and self._is_too_far(positions - last, stamp - then)
        if (senses.has_jumped or is_unseen) and not self._jump:
            self._jump = stamp, positions - last
        if not (np.abs(excess) > _DISPLACED * self._most).any():
            self._jump = None
        if self._jump:
            return self._judge_jump(stamp, *self._jump)
        is_seized = self._is_seized(positions, recent[-1, 1], senses.play, seconds, is_fresh)
        if self.has_strayed:
            self._rejoin(positions, course)
            return None
        if is_seized.any():
            return self._found(int(is_seized.argmax()), f"does not move. {IN_THE_WAY}")
        return self._judge_excess(excess, positions, senses.play, seconds, course)

    def _judge_jump(self, now: int, since: int, jump: np.ndarray) -> Finding | None:
        """Either the reading is false or the arm is elsewhere. No command suits both."""
        if 0 <= now - since < _GLITCH * NANOSECONDS:
            return None
        self.is_lost, self.targets = True, np.nan * self.targets
        joint = int(np.abs(jump / self._most).argmax())
        how = f"has jumped by {jump[joint]:.3g}. Check that its reading is true, before you resume"
        return self._found(joint, how, is_fault=True)

    def _is_too_far(self, moved: np.ndarray, gap: int) -> bool:
        """Whether a change over a gap in the states is in doubt. A speed servo may have run on."""
        return False

    def _is_seized(
        self,
        positions: np.ndarray,
        commanded: np.ndarray,
        play: np.ndarray,
        seconds: float,
        is_fresh: bool,
    ) -> np.ndarray:
        owed, room = commanded - self._asked, 2 * play + _STANDING * self._radians
        has_moved = np.abs(positions - self._place) > room + _CREEPING * np.abs(owed)
        keeps_up = ((positions - self._place) * owed > 0) & (self._stood < _STILL / 2)
        has_moved |= is_fresh
        self._was_under_way = np.where(has_moved, keeps_up & (not is_fresh), self._was_under_way)
        is_resting = np.abs(commanded - self._commanded) <= _RESTING * self._radians * seconds
        self._was_under_way &= ~is_resting
        self._place = np.where(has_moved, positions, self._place)
        self._asked = np.where(has_moved, commanded, self._asked)
        self._stood = (self._stood + seconds) * ~has_moved
        self._waited = (self._waited + seconds) * (~has_moved & (np.abs(owed) > room))
        self._rested = (self._rested + seconds) * is_resting
        self._commanded, self._is_first = commanded, False
        patience = np.where(self._was_under_way, _PATIENCE_UNDER_WAY, _PATIENCE)
        return (self._waited > patience) & (np.abs(owed) > _OWED * self._most)

    def _found(self, joint: int, how: str, is_fault: bool = False) -> Finding:
        self.has_strayed = True
        text = f"the arm does not follow: {self._joints[joint]} {how}"
        return Finding(Stop.NOT_FOLLOWING, text, is_fault)

    def _judge_excess(
        self,
        excess: np.ndarray,
        positions: np.ndarray,
        play: np.ndarray,
        seconds: float,
        course: Course,
    ) -> Finding | None:
        """`excess` is how far each joint is from all places that lag and sag explain."""
        raise NotImplementedError

    def _rejoin(self, positions: np.ndarray, course: Course) -> None:
        raise NotImplementedError


class PositionEscort(Escort):
    """A command that is left far from the arm would make it leap once it can. So it goes back."""

    def restart(self) -> None:
        super().restart()
        self._is_sag_known = np.zeros(len(self._joints), bool)
        self._origins = np.zeros((2, len(self._joints)))  # of the arm and the command, going back
        self._is_undoing = np.zeros(len(self._joints), bool)

    def _is_too_far(self, moved: np.ndarray, gap: int) -> bool:
        by_hand = _UNSEEN_SPEED * min(abs(gap) / NANOSECONDS, _UNSEEN_TIME) * self._radians
        return bool((np.abs(moved) > _DISPLACED * self._most + by_hand).any())

    def _judge_excess(
        self,
        excess: np.ndarray,
        positions: np.ndarray,
        play: np.ndarray,
        seconds: float,
        course: Course,
    ) -> Finding | None:
        shares = np.abs(excess) / (_DISPLACED * self._most)
        if shares.max() > 1:
            joint = int(shares.argmax())
            return self._found(joint, f"is {abs(excess[joint]):.3g} from its command. {IN_THE_WAY}")
        # Only where a joint first comes to rest, or a hand that moves it would pass for sag.
        has_settled = (self._rested > LONGEST_LAG) & (self._stood > _STILL)
        has_answered = np.abs(self._commanded - self._asked) < _NEAR * self._most
        is_shown = has_settled & has_answered & ~self._is_sag_known
        self._sag = np.where(is_shown, positions - self._commanded, self._sag)
        self._is_sag_known = (self._is_sag_known | has_settled) & (self._rested > 0)
        return None

    def _rejoin(self, positions: np.ndarray, course: Course) -> None:
        commanded, is_still = self._commanded, self._stood > _STILL
        has_settled = is_still & (self._rested > LONGEST_LAG)
        ends = np.isfinite(self.targets) & has_settled
        moved, retreated = np.array([positions, commanded]) - self._origins
        # An arm that went with its command is no further off than before: that is how it sags.
        is_sag = ends & (self._is_undoing | (np.abs(moved - retreated) < np.abs(retreated) / 2))
        is_doubted = ends & (np.abs(self._sag) > _DISPLACED * self._most)
        self._sag = np.where(is_sag, positions - commanded, self._sag * ~is_doubted)
        wanted, targets = positions - self._sag, np.where(ends, np.nan, self.targets)
        is_off = np.abs(wanted - commanded) > _NEAR * self._most
        begins = np.isnan(targets) & is_still & is_off
        self._origins = np.where(begins, [positions, commanded], self._origins)
        undoes = is_sag & ~self._is_undoing
        self._is_undoing = undoes | (self._is_undoing & ~ends)
        self._rested = self._rested * ~(begins | undoes)
        # An arm that comes to meet its command is not led back.
        nearer = np.clip(wanted, np.minimum(targets, commanded), np.maximum(targets, commanded))
        self.targets = np.select([self._is_undoing, begins], [self._origins[1], wanted], nearer)
        if (has_settled & np.isnan(self.targets)).all():
            self.has_strayed, self._asked = False, commanded
            self._is_sag_known[:] = True


class SpeedEscort(Escort):
    """Speeds leave the position to us, so what lag cannot explain is added to the course."""

    def _judge_excess(
        self,
        excess: np.ndarray,
        positions: np.ndarray,
        play: np.ndarray,
        seconds: float,
        course: Course,
    ) -> Finding | None:
        shares = np.abs(self._slip + excess) / self._most
        if shares.max() > 1:
            how = "does not keep the speed that it is sent. Check its driver's sign and units"
            return self._found(int(shares.argmax()), how, is_fault=True)
        beyond = np.sign(excess) * np.maximum(np.abs(excess) - play / 2, 0)
        shift = min(_CORRECTION * seconds, 1.0) * beyond
        self._slip = self._slip * max(1 - seconds / _SLIP_MEMORY, 0) + shift
        course.move_by(shift)
        return None

    def _rejoin(self, positions: np.ndarray, course: Course) -> None:
        if (self._rested > LONGEST_LAG).all():
            course.move_by(positions - self._commanded - course.shift)
            self.restart()
