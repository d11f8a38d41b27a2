"""An arm that takes positions or velocities, as the pilot's machine.

It plans from its own last command, so that neither lag nor sag is fed back. The readings only
supervise.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.backends.result import Step
from pcmpc_ros.loop.arm.senses import Senses
from pcmpc_ros.loop.guards import Finding
from pcmpc_ros.loop.machine import Machine
from pcmpc_ros.loop.servo.course import Course, SpeedCourse
from pcmpc_ros.loop.servo.escort import PositionEscort, SpeedEscort
from pcmpc_ros.loop.servo.governor import Governor
from pcmpc_ros.loop.servo.limits import ServoLimits
from pcmpc_ros.loop.servo.stream import StreamCourse
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import (
    goal_rows,
    interface_of,
    joints_of,
    nearest_turn,
    radians_of,
)
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.quantities import STREAM
from pcmpc_ros.solver.controller import Controller

# In radians and seconds.
_UNMOVED = 0.002
_GOING_BACK = 0.5  # the speed of a command on its way to an arm that has not followed
_HOLDING_GAIN, _HOLDING_SPEED = 5.0, 0.1  # against a speed servo's creep, in a stop


class Servo(Machine):
    """Its accelerations follow from its state and the table alone. With `is_judging` off, as in
    a replay, the caller imposes both."""

    can_brake = can_pause = is_servo = True

    def __init__(
        self, problem: Problem, settings: ControllerSettings, solver: Controller, is_judging: bool
    ) -> None:
        super().__init__(problem, settings, solver)
        self.is_watched, self._is_judging = True, is_judging
        self._count, self._radians = len(problem.inputs), radians_of(problem)
        self._wraps = np.isin(range(self._count), problem.definition.angles)
        self._takes_speeds = interface_of(problem) == "velocity"
        self._has_obstacles = bool(settings.spheres or settings.planes)
        self._is_streamed = settings.command_type == STREAM
        self.keeps_pace = not self._is_streamed
        escort = SpeedEscort if self._takes_speeds else PositionEscort
        self._escort = escort(joints_of(problem), self._radians, self._following.most)
        self._senses = Senses(problem, settings)
        self._limits = ServoLimits(problem, self._solver.table)
        self._goal_rows, self._names = np.ravel(goal_rows(problem)), list(self._solver.table.rows)
        self._course: Course | None = None
        self._seen = self.imposed = np.zeros(0)  # the last positions; and a replay's state
        self._planned = np.zeros((0, self._count))  # the speeds after the first stage
        # A tick's number and stop, and what goes out for it.
        self._made: tuple[Any, Any] = None, None
        self.activate()

    def activate(self) -> None:
        super().activate()
        self._senses.reset()
        self._senses.trusts_velocities = False  # many a servo has none, or wrong ones
        self._escort.restart()
        self._anchor: np.ndarray | None = None  # where a stop holds a speed servo
        self._mode, self._now, self._may_hold = Mode.STARTING, 0, True

    def tuned(self, values: dict) -> None:
        self._limits.tuned(values, self._solver.table)

    def read(self, now: int, measurement: Measurement) -> Measurement:
        self._now = now
        if not self._is_judging:
            return measurement
        reading, sample = self._senses.read(now, measurement), self._senses.sample
        assert sample
        positions = sample.positions
        if self._course:  # a driver may wrap an angle, and our commands count its turns
            commanded = self._course.due(now)[0][: self._count]
            positions = positions + self._wraps * nearest_turn(positions, commanded)
        if self.last_state is None:
            self._start(now, positions)
        self._seen = positions
        return reading._replace(state=np.append(positions, sample.velocities))

    def _start(self, now: int, positions: np.ndarray) -> None:
        """A servo that sags would sink at each activation, if its last command were not kept."""
        if self._course and not self._takes_speeds:
            last, speeds = self._course.due(now)[0].reshape(2, -1)
            if speeds.any():
                return
            moved = np.abs(positions - np.array([self._seen, last])).min(axis=0)
            is_unmoved = moved < _UNMOVED * self._radians + 2 * self._senses.play
            positions = np.where(is_unmoved, last, positions)
        kind = StreamCourse if self._is_streamed else SpeedCourse if self._takes_speeds else Course
        self._course = kind(self._settings, now, positions)

    def judge(self, reading: Measurement, reference: Reference, mode: Mode) -> Finding | None:
        self._mode, (state, self._solved_for) = mode, (self._solved_for, None)
        finding = None
        if self._course and self.last_state is not None and self._senses.is_new:
            finding = self._escort.judge(self._senses, self._seen, self._course)
            self._may_hold &= finding is None
        if finding or state is None or not (reference.is_moving and self._following.is_on):
            return finding
        if finding := self._following.judge(state, self._solver.table, is_moving=True):
            causes = "the limits or the obstacles" if self._has_obstacles else "the limits"
            return finding._replace(text=f"{finding.text}. It asks for more than {causes} allow")
        return None

    def is_late(self, now: int) -> bool:
        senses = self._senses
        is_late = senses.had_gap or senses.is_late(now) or self._escort.has_strayed
        return self.last_state is not None and is_late

    def is_at_rest(self) -> bool:
        if self.last_state is None:
            return True
        if self._due(self._now)[0][self._count :].any():
            return False
        is_ending = self._mode is Mode.BRAKING and not self._senses.is_late(self._now)
        return not is_ending or self._escort.is_still()

    def braking_time(self) -> float:
        speeds = self._due(self._now)[0][self._count :]
        return float((np.abs(speeds) / self._governor().step).max()) * self._settings.period

    def ahead(self, now: int, measurement: Measurement) -> tuple[np.ndarray, int]:
        return self._due(now)

    def resting(self, state: np.ndarray) -> np.ndarray:
        positions, speeds = state.reshape(2, -1)
        return np.append(self._governor().stopping_place(positions, speeds), 0 * speeds)

    def shape(self, state: np.ndarray, reference: Reference | None = None) -> None:
        places = [state[: self._count], self.resting(state)[: self._count], self._escort.targets]
        changes = self._limits.around(np.array(places), self._solver.table)
        if changes := changes | self._limits.slowing(state[self._count :], self._solver.table):
            self._solver.table = self._solver.table.changed(changes)

    def governed(self, step: Step, state: np.ndarray) -> np.ndarray:
        self._anchor, self._may_hold = None, True
        if self._is_streamed and step.converged:
            self._planned = self._solver.plan()[0][2:, self._count :]
        wanted = state[self._count :] + np.nan_to_num(step.input) * self._settings.period
        return self._governor().acceleration(state, wanted)

    def brake(self, now: int, has_state: bool) -> tuple[np.ndarray, np.ndarray] | None:
        self._now = now
        if self.last_state is None or (not has_state and self.is_at_rest()):
            return None
        state = self._due(now)[0]
        if self._is_judging:
            self._aim(state, has_state and not self._senses.is_late(now))
        goals, speeds = self._solver.table.values[self._goal_rows, 0].reshape(2, -1)
        return self._governor().towards(goals, speeds).acceleration(state, speeds), state

    def _aim(self, state: np.ndarray, is_seen: bool) -> None:
        """Sets where a stop leads, and at what speed. With none, it only ramps down."""
        positions, goals = state[: self._count], self.resting(state)[: self._count]
        speeds, targets = np.zeros(self._count), self._escort.targets
        if is_seen and np.isfinite(targets).any():
            goals = np.where(np.isnan(targets), goals, targets)
            speeds = np.nan_to_num(np.sign(targets - positions)) * _GOING_BACK * self._radians
        elif is_seen and self._takes_speeds and self._may_hold and self._mode is Mode.STOPPED:
            if self._anchor is None and not state[self._count :].any():
                self._anchor = positions
            if self._anchor is not None:
                goals, away = self._anchor, (self._anchor - positions) / self._radians
                speeds = np.clip(_HOLDING_GAIN * (np.abs(away) - _UNMOVED), 0, _HOLDING_SPEED)
                speeds *= np.sign(away) * self._radians
        values = zip(self._goal_rows, np.append(goals, speeds).tolist(), strict=True)
        self._solver.table = self._solver.table.changed({self._names[r]: at for r, at in values})
        self.shape(state)

    def settle(self, now: int) -> None:
        self._anchor = None
        if self._course:
            self._course.freeze(now)

    def can_stop(self) -> bool:
        return self.last_state is not None

    def safe_input(self, after: np.ndarray | None = None) -> np.ndarray:
        return np.zeros(self._count)

    def outgoing(self, tick: Tick, delay: int = 0) -> Any:
        """A plan goes out only on a new state. Over a link that is cut, it might not arrive."""
        course, (made_for, made) = self._course, self._made
        if made_for == (tick.sequence, tick.stop) or course is None:
            return made
        is_unheard = self._is_streamed and not (self._senses.is_new and np.isfinite(tick.state_age))
        if self._escort.is_lost and not (
            self._takes_speeds or self._due(tick.time)[0][self._count :].any()
        ):
            made = None  # a driver that has started anew would leap to the old position
        elif np.isnan(tick.state[0]) or is_unheard or course.is_too_late(tick.time, delay):
            course.freeze(tick.time)
            made = course.standstill()
        else:
            first = tick.state[self._count :] + tick.input * self._settings.period
            wanted = np.vstack([first, self._planned[: 0 if tick.stop else None]])
            made = course.outgoing(tick.time, tick.state, wanted, self._governor())
        self._made, self._planned = ((tick.sequence, tick.stop), made), self._planned[:0]
        return made

    def safe_command(self, after: Tick | None = None) -> list[float]:
        assert self._course
        is_position = after is not None and not (self._takes_speeds or self._is_streamed)
        command = self.outgoing(after) if after and is_position else None
        command = self._course.standstill() if command is None else command
        return [] if command is None else command.tolist()

    def sent(self, tick: Tick) -> None:
        super().sent(tick)
        if np.isfinite(tick.state[0]):
            self.last_state = tick.state
            if self._course:
                self.outgoing(tick)
                self._course.commit(tick.time)

    def _due(self, now: int) -> tuple[np.ndarray, int]:
        return self._course.due(now) if self._course else (self.imposed, now)

    def _governor(self) -> Governor:
        return Governor.of(self._solver.table, self._settings.period)
