"""A reference that is a JointTrajectory."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS, joint_fields
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm, is_servo, nearest_turn, turns_for_goal
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Change, Receipt, Reference
from pcmpc_ros.references.entry import Entry
from pcmpc_ros.references.motion import ARRAYS, Motion, motion_in
from pcmpc_ros.references.piece import Piece
from pcmpc_ros.references.spline import ORDERS
from pcmpc_ros.references.standstill import Standstill
from pcmpc_ros.settings.controller import ControllerSettings

_LONG_OVER = 1.0  # seconds since its end
_STRAYED = 0.1  # of a trajectory's own span
_MOST_WAITING = 100  # trajectories with stamps in the future, in bounded memory
_LONGEST_WAIT = 35.0  # seconds for a first state: just over what a start may wait for its peers
_LONGEST = 2.0**32  # seconds: more than a message can ask for
_NOW = np.zeros(1)
_COASTING, _PLACES = 1.0, 101  # seconds along it in which an arm is sought after a pause, and where
_NOTICEABLY_LATE = 0.05  # seconds from which a refusal blames the stamp


class Trajectory(Reference):
    """A channel is what one joint's parameters interpolate: a value and its derivatives."""

    is_perishable = True

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if len(settings.reference_fields) != len(self.names):
            raise PcmpcError("reference_fields needs one entry for each of reference_parameters")
        sources = joint_fields(settings.reference_fields, list(ARRAYS))
        self._channels: list[tuple[str, str]] = []
        self._places: dict[str, tuple[int, int]] = {}  # order and channel
        for name, (joint, kind) in zip(self.names, sources, strict=True):
            array = ARRAYS[kind][0]
            base = next(k for k in ARRAYS if (joint, k) in sources and array in ARRAYS[k])
            if (joint, base) not in self._channels:
                self._channels.append((joint, base))
            self._places[name] = ARRAYS[base].index(array), self._channels.index((joint, base))
        self._standstill = Standstill(problem, settings)
        #: The state that is each joint's position, where there is one.
        self.measured_joints = {
            self._channels[self._places[name][1]][0]: index
            for name, index in self._standstill.states.items()
        }
        self._entry = Entry(problem, self._channels) if is_arm(problem) else None
        self._other_joints = problem.definition.arm.joints if problem.definition.arm else ()
        self._is_servo = is_servo(problem)
        self._angles = {
            self._places[name][1]
            for name, index in self._standstill.states.items()
            if index in problem.definition.angles
        }
        self._waiting: list[Motion] = []  # for a state to start from
        self._pieces: list[Piece] = []
        self._before = np.zeros((ORDERS, len(self._channels), 1))  # in force until the first piece
        self._last_time = 0

    def receive(self, message: Any, now: int, change: Change) -> Receipt:
        motion = motion_in(message, now, self._channels, self._other_joints)
        _require_timely(motion, now)
        # What is not stamped for the future replaces all that came before it.
        self._waiting = [*(self._waiting[-_MOST_WAITING:] if motion.stamp > now else ()), motion]
        return motion.receipt

    def desired(self, time: int, joints: list[str]) -> np.ndarray:
        """Their positions and velocities."""
        channels = [self._channels.index((joint, "position")) for joint in joints]
        return self._at(time, _NOW)[:2, channels, 0]

    def interrupt(self) -> None:
        if self.is_moving or self._waiting:
            self.drop("control stopped during the trajectory. Send it again")
        self._pieces = []
        super().interrupt()

    def drop(self, cause: str) -> None:
        self._pieces, self._waiting = [], []
        super().drop(cause)

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        here = self._standstill.at(state, table)
        for motion in self._waiting:
            is_forgotten = 0 < motion.received < time - _LONGEST_WAIT * NANOSECONDS
            motion.received = motion.received if is_forgotten else time
        if self._pieces and (self.is_moving or self._entry) and self._goes_on(here, time, table):
            self.is_moving = True
            return {}
        if self.is_moving:
            self.is_moving, self.receipt.failure = False, "the machine left it during a stop"
            self.warn(f"dropped the reference: {self.receipt.failure}. Send it again")
        self._pieces, self.status = [], "holding"
        return here

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        if self.goals.any_of(self.names):
            self._pieces = []
        if self._waiting:
            self._take_waiting(time, state, table)
        if not self.is_moving:
            return {}
        self._last_time = time
        while len(self._pieces) > 1 and self._pieces[1].begin <= time:
            del self._pieces[0]
        self.status = "following"
        if time >= self._pieces[-1].end:
            self._end("reached the end of the trajectory")
        series = self._at(time, self._ahead)
        return {name: series[place] for name, place in self._places.items()}

    def _goes_on(self, here: dict[str, float], time: int, table: ParameterTable) -> bool:
        """Moves the trajectory in time to go on from where it paused, if the machine is there."""
        pause = time - self._last_time
        # While no command went out, an arm may have coasted along it.
        coasted = (
            np.linspace(0, min(pause / NANOSECONDS, _COASTING), _PLACES) if self._entry else _NOW
        )
        along = self._at(self._last_time, coasted)
        place = self._as_point(here, along[:, :, :1])[0]
        nearest = int(np.argmin(np.abs(place - along[0]).max(axis=0)))
        gap = place[:, 0] - along[0, :, nearest]
        is_near = np.abs(gap).max() <= _STRAYED * self._pieces[0].span
        if not (is_near or (self._entry and self._entry.may_rejoin(gap))):
            return False
        for piece in self._pieces:
            piece.delay(pause - round(coasted[nearest] * NANOSECONDS))
        begun = [piece for piece in self._pieces if piece.begin <= time]
        if self._entry and begun:
            begun[-1].ease(time, self._entry.run_up(begun[-1].speeds(time), table))
            begun[-1].blend(time, place[:, 0], self._entry.closing_time(gap))
        return True

    def _take_waiting(self, time: int, state: np.ndarray, table: ParameterTable) -> None:
        if not self.is_moving:
            self._before = self._as_point({n: table.values[table.rows[n], 0] for n in self.names})
        if self.goals.any_of(self.names):  # the machine may be far from those
            self._before = self._as_point(self._standstill.at(state, table), self._before)
        measured = {name: state[index] for name, index in self._standstill.states.items()}
        waiting, self._waiting = self._waiting, []
        for motion in waiting:
            ended, self._pieces = self._pieces, self._pieces if self.is_moving else []
            try:
                with np.errstate(all="ignore"):
                    piece = self._piece_for(motion, time, measured, table)
            except PcmpcError as error:
                self._pieces = ended
                self.refuse(motion.receipt, error)
                continue
            self._pieces = [*(each for each in self._pieces if each.begin < piece.begin), piece]
            self._put_in_force(motion.receipt)
            self.is_moving = True

    def _piece_for(
        self, motion: Motion, time: int, measured: dict[str, float], table: ParameterTable
    ) -> Piece:
        _require_timely(motion, time)
        now = min(motion.received, time)
        start = motion.stamp or now
        begin, times, points = max(start, now), motion.times, motion.points
        if not len(times):  # stop here
            return Piece(time, _NOW, self._halted(time, time, measured))
        present, late, entry = self._at(begin, _NOW), (begin - start) / NANOSECONDS, self._entry
        if (held := motion.is_left_out).any():
            points[:, held] = present[:, held] = self._halted(begin, time, measured)[:, held]
        for channel in self._angles:
            turns = turns_for_goal if times[0] > 0 or len(times) == 1 else nearest_turn
            points[0, channel] += turns(points[0, channel, 0], present[0, channel, 0])
        if entry and self._is_servo and len(times) == 1:
            points[0, :, 0] = entry.reachable(points[0, :, 0], present[0, :, 0], table)
        gap = points[0, :, 0] - present[0, :, 0]
        if entry and len(times) == 1:
            if late >= times[0] > 0:
                entry.require_near([gap], "the trajectory is over")
            if self._is_servo:  # which could not turn the corners of a straight line
                points[1] = np.nan_to_num(points[1])
            seconds = entry.time_for(gap, times[0], table, (present[1, :, 0], points[1, :, 0]))
            points[1:] = points[1:] if seconds == times[0] else 0.0
            points[2] = np.nan if self._is_servo and seconds != times[0] else points[2]
            times, late = np.array([seconds]), 0.0
        elif entry and 0 < late < times[0]:
            entry.require_near([gap * late / times[0]], f"the trajectory began {late:.3g} s ago")
        times = times - late
        if times[0] > 0:
            times, points = np.append(0.0, times), np.concatenate([present, points], axis=2)
        if times[-1] > _LONGEST:
            raise PcmpcError(f"the trajectory would take {times[-1]:.3g} s. Check its positions")
        piece = Piece(begin, times, points)
        if not piece.spline.is_finite():
            raise PcmpcError("the trajectory's slopes are not finite")
        if entry:
            first, arm = piece.at(begin, _NOW)[0], self._as_point(measured, present)[0]
            gaps = [(first - each)[:, 0] for each in (arm, present[0])]
            why = (
                f"the trajectory began {late:.3g} s ago"
                if late > _NOTICEABLY_LATE
                else "it starts elsewhere"
            )
            entry.require_near(gaps if begin <= time else gaps[1:], why)
            entry.require_speeds(times, points, table)
            piece.blend(begin, present[0, :, 0], entry.closing_time(gaps[1]))
        return piece

    def _halted(self, when: int, now: int, measured: dict[str, float]) -> np.ndarray:
        """The point that stops a channel. A servo that is under way first needs room to brake."""
        point = self._at(when, _NOW)
        point[1:] = 0.0
        return self._as_point(measured, point) if self._is_servo and when <= now else point

    def _as_point(self, values: dict[str, float], rest: np.ndarray | None = None) -> np.ndarray:
        point = np.zeros_like(self._before) if rest is None else rest.copy()
        for name, value in values.items():
            point[self._places[name]] = value
        return point

    def _at(self, time: int, ahead: np.ndarray) -> np.ndarray:
        """[order, channel, time], at these seconds after the time."""
        if self._pieces and self._pieces[-1].begin <= time:
            return self._pieces[-1].at(time, ahead)
        series = np.repeat(self._before, len(ahead), axis=2)
        for piece in self._pieces:
            if (begun := (time - piece.begin) / NANOSECONDS + ahead >= 0).any():
                series[:, :, begun] = piece.at(time, ahead[begun])
        return series


def _require_timely(motion: Motion, now: int) -> None:
    """To follow a motion that is long over would be to jump to its end."""
    waited = (now - motion.received) / NANOSECONDS
    if motion.received and waited > _LONGEST_WAIT:
        raise PcmpcError(f"the trajectory has waited {waited:.3g} s for a state. Send it again")
    if motion.stamp and len(motion.times) and motion.times[-1]:
        over = (now - motion.stamp) / NANOSECONDS - motion.times[-1]
        if over > _LONG_OVER:
            raise PcmpcError(
                f"the trajectory ended {over:.3g} s ago. "
                "Check its clock, or give it a stamp of zero"
            )
