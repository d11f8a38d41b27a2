"""A torque-driven arm as the pilot's machine: it is watched, learned, braked and held."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.arm.body import Body
from pcmpc_ros.loop.arm.learner import Learner
from pcmpc_ros.loop.arm.limits import Limits
from pcmpc_ros.loop.arm.pacer import Pacer
from pcmpc_ros.loop.arm.senses import Senses
from pcmpc_ros.loop.delay import DelayCompensator
from pcmpc_ros.loop.guards import IN_THE_WAY, Finding
from pcmpc_ros.loop.machine import Machine
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import GRAVITY_SHARE, joints_of, radians_of
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.solver.controller import Controller

# In radians and seconds.
_AT_REST, _SMOOTHING = 0.02, 0.03  # a speed, and the time over which it is taken
_AT_REST_BY_THE_MODEL = 0.002  # a speed. With no readings, no noise keeps it above that
_LONGEST_BRAKING = 1.5  # so that a stop ends even if the arm never rests
_MOVED = 0.25  # while no state came
_RECURRING_KICKS = 1.5  # one wild velocity is no fault
_NOISY = 4  # times _AT_REST, which a single sample's speed may be


class Arm(Machine):
    """Its commands follow from the readings and the table alone, so that a replay can impose the
    table. With `is_judging` off, it never writes there."""

    can_pause = True

    def __init__(
        self, problem: Problem, settings: ControllerSettings, solver: Controller, is_judging: bool
    ) -> None:
        super().__init__(problem, settings, solver)
        self.is_watched = True  # it is learned, even with its guards off
        self.can_brake = settings.safe_input is None and not settings.hold_inputs
        self._is_judging, self._joints = is_judging, joints_of(problem)
        self._radians, self._names = radians_of(problem), list(solver.table.rows)
        self._commands = self._delay = self._delay or DelayCompensator(problem, settings)
        self._senses, self._body = Senses(problem, settings), Body(problem, settings.backend)
        self._learner = Learner(problem, settings, self._body, self._commands, solver.table)
        self._limits = Limits(problem, solver.table)
        self._pacer = Pacer(self._radians, settings.period)
        self.learned = (*(self._names[row] for row in self._body.rows.load), GRAVITY_SHARE)
        self._stated_share = solver.table.values[self._learner.gravity.row, 0]
        self.activate()

    def activate(self) -> None:
        super().activate()
        self._senses.reset()
        self._learner.restart()
        self._limits.restart()
        self._pacer.reset()
        self._reckoned: Measurement | None = None  # the last state, where the model has taken it
        self._wrong_velocities: Finding | None = None
        self._braking_since: int | None = None
        self._anchor: np.ndarray | None = None  # the state in which a stop holds it
        self._now = 0
        self._smooth_velocities, self._speeds_last_asked = np.zeros((2, len(self._joints)))

    def tuned(self, values: dict) -> None:
        self._limits.tuned(values, self._solver.table)
        self._learner.tuned(values, self._solver.table)

    def read(self, now: int, measurement: Measurement) -> Measurement:
        senses, self._now = self._senses, now
        reading = senses.read(now, measurement)
        if senses.has_jumped:
            self._velocities.reset()
        if senses.is_new and senses.trusts_velocities and self._velocities.is_on:
            judged = measurement if senses.kicks > _RECURRING_KICKS else reading
            self._wrong_velocities = self._velocities.judge(judged)
            senses.trusts_velocities = not self._wrong_velocities
        if senses.is_new and (sample := senses.sample):
            self._reckoned = None
            seconds = (sample.stamp - senses.previous.stamp) / NANOSECONDS if senses.previous else 1
            share = min(seconds / _SMOOTHING, 1.0)
            self._smooth_velocities += share * (sample.velocities - self._smooth_velocities)
        return reading

    def has_jumped(self) -> bool:
        return self._senses.has_jumped

    def judge(self, reading: Measurement, reference: Reference, mode: Mode) -> Finding | None:
        is_asked = mode is Mode.FOLLOWING
        finding, self._wrong_velocities = self._wrong_velocities, None
        if self.last_state is not None:
            self._foresee_friction()
            strayed = self._displacement() or self._learn(is_asked)
            finding = finding or self._judge_plan(reference, self._limits.stated[..., 0]) or strayed
            finding = self._wrong_gravity(mode) or finding
        if finding or self._senses.had_gap:
            self._anchor = None
        if finding:
            self._limits.restart()
            self._pacer.reset()
        if finding and finding.stop is not Stop.WRONG_GRAVITY:
            self._learner.loads.doubt()
        if self._learner.has_softened:
            self._learner.has_softened = False
            reference.warn(
                f"the arm shakes, so its gains are down to {self._learner.softness:.0%} until the "
                f"next activation. {self._learner.advice()}"
            )
        # With no states the model stands in for the arm, so it needs all that was learned.
        is_pause = mode is Mode.PAUSED or self._senses.is_overdue(self._now)
        self._write(*self._learner.values(is_asked and not (finding or is_pause), is_pause))
        return finding

    def _foresee_friction(self) -> None:
        self._learner.loads.foresee(self._body.friction(self._solver.table.values[:, 0]))

    def _wrong_gravity(self, mode: Mode) -> Finding | None:
        """The arm is held as it really behaves, but nothing is asked of it by a wrong setting."""
        row, is_news = self._learner.gravity.row, self._learner.has_wrong_gravity
        if is_news:
            self._learner.has_wrong_gravity = False
            self._write(np.array([row]), 1.0 - self._solver.table.values[[row], 0].round())
        cancels = self._solver.table.values[row, 0]
        if cancels == self._stated_share or (mode in (Mode.STOPPED, Mode.BRAKING) and not is_news):
            return None
        does, cure = ("cancels", "true") if cancels else ("does not cancel", "false")
        text = (
            f"the arm moves as if its driver {does} gravity, so it is only held. "
            f"Start again with driver_cancels_gravity: {cure}"
        )
        return Finding(Stop.WRONG_GRAVITY, text)

    def _displacement(self) -> Finding | None:
        senses = self._senses
        if not (senses.has_jumped or senses.had_gap):
            return None
        assert senses.sample and self.last_state is not None
        self._limits.restart()
        distances = np.abs(senses.sample.positions - self.last_state[: len(self._joints)])
        joint = int(np.argmax(distances / self._radians))
        if senses.had_gap and distances[joint] <= _MOVED * self._radians[joint]:
            return None
        text = f"the position of {self._joints[joint]} has jumped by {distances[joint]:.3g}"
        return Finding(Stop.NOT_FOLLOWING, text)

    def _learn(self, is_asked: bool) -> Finding | None:
        senses = self._senses
        found = self._learner.learn(senses, self._solver.table, is_asked) if senses.is_new else None
        if found is None:
            return None
        joint, how = found
        text = f"the arm does not follow: {self._joints[joint]} {how}. {IN_THE_WAY}"
        return Finding(Stop.NOT_FOLLOWING, text if how else "")

    def is_late(self, now: int) -> bool:
        return self.last_state is not None and (self._senses.had_gap or self._senses.is_late(now))

    def is_at_rest(self) -> bool:
        sample, since = self._senses.sample, self._braking_since
        if sample is None or self.last_state is None:
            return True
        if since is not None and self._now - since > _LONGEST_BRAKING * NANOSECONDS:
            return True
        if self._senses.is_late(self._now):
            reckoned = np.abs(self.last_state[len(self._joints) :])
            return bool((reckoned < _AT_REST_BY_THE_MODEL * self._radians).all())
        speeds = np.maximum(np.abs(self._smooth_velocities), np.abs(sample.velocities) / _NOISY)
        return bool((speeds < _AT_REST * self._radians).all())

    def table_for_predictions(self) -> ParameterTable:
        """Past commands made up for the friction of the speeds that were asked for then."""
        table, rows = self._solver.table, self._body.rows.velocity_goal
        if (table.values[rows, 0] == self._speeds_last_asked).all():
            return table
        names = (self._names[row] for row in rows)
        return table.changed(dict(zip(names, self._speeds_last_asked, strict=True)))

    def ahead(self, now: int, measurement: Measurement) -> tuple[np.ndarray, int]:
        """A state that is not new is always moved on by the model, or feedback would run away."""
        commands, values = self._commands, self.table_for_predictions().values[:, 0]
        if self.last_state is None:
            commands.assume(
                self._body.weight(measurement.state, values) - values[self._body.rows.load]
            )
        if self._reckoned:
            measurement = self._reckoned
        elif not self._settings.compensate_delay:
            measurement = measurement._replace(stamp=now + commands.delay)
        state = commands.predict(measurement, now, values)
        self._reckoned = Measurement(state, now + commands.delay)
        return state, now + commands.delay * self._settings.compensate_delay

    def resting(self, state: np.ndarray) -> np.ndarray:
        """From there, the controller's spring brakes it with no swing back."""
        (positions, velocities), sample = state.reshape(2, -1), self._senses.sample
        ahead = positions + velocities / self._body.bandwidth(self._solver.table.values[:, 0])
        if sample and self._senses.is_new:  # the model knows nothing of a brake
            stands = np.abs(sample.velocities) < _AT_REST * self._radians + self._senses.ripple
            ahead = np.where(stands, sample.positions, ahead)
        return np.concatenate([ahead, 0 * velocities])

    def shape(self, state: np.ndarray, reference: Reference) -> None:
        table, rows = self._solver.table, self._body.rows
        if reference.goals:  # those are pursued at the limits
            self._pacer.reset()
        else:
            speeds = table.values[rows.velocity_goal, 0]
            if (paced := self._pacer.paced(table.values[rows.goal], speeds, state)) is not None:
                names = (self._names[row] for row in rows.goal)
                table = table.changed(dict(zip(names, paced, strict=True)))
        changes = self._limits.fitted(state, table)
        self._solver.table = table.changed(changes) if changes else table

    def sent(self, tick: Tick) -> None:
        super().sent(tick)
        self._speeds_last_asked = self._solver.table.values[self._body.rows.velocity_goal, 0]
        if self._was_planned and tick.status:
            self._braking_since = self._anchor = None
        if np.isfinite(tick.state[0]):
            self.last_state = tick.state

    def brake(self, now: int, has_state: bool) -> tuple[np.ndarray, np.ndarray] | None:
        sample, self._now = self._senses.sample, now
        if sample is None or (not has_state and self.is_at_rest()):
            return None
        if not has_state:  # then there was nothing to judge
            self._foresee_friction()
            self._write(*self._learner.values(is_asked=False, is_pause=True))
        sensed = Measurement(np.append(sample.positions, sample.velocities), sample.stamp)
        if self._senses.is_new and has_state:
            self._reckoned = None  # the filter's estimate may have started it
        state, _ = self.ahead(now, sensed)
        if self._braking_since is None:
            self._braking_since = now
        if self._anchor is None:
            self._anchor = self.resting(state)
            self._limits.restart()
            self._pacer.reset()
        self._write(np.append(self._body.rows.goal, self._body.rows.velocity_goal), self._anchor)
        self._solved_for = state if has_state else None
        with np.errstate(all="ignore"):
            command = self._body.hold(state, self._solver.table.values[:, 0])
        if not np.isfinite(command).all():
            return None
        return np.clip(command, *self._solver.table.input_bounds()), state

    def settle(self, now: int) -> None:
        self._learner.loads.revert()
        self._anchor = None
        self._write(self._body.rows.load, self._learner.lasting_loads())

    def _input_at_rest(self) -> np.ndarray:
        assert self.last_state is not None
        values = self._solver.table.values[:, 0]
        loads = self._learner.lasting_loads() if self._is_judging else values[self._body.rows.load]
        return self._body.weight(self.last_state, values) - loads

    def _write(self, rows: np.ndarray, values: np.ndarray) -> None:
        table = self._solver.table
        is_changed = (table.values[rows, 0] != values) | (table.values[rows, -1] != values)
        if self._is_judging and is_changed.any():
            changed = np.flatnonzero(is_changed).tolist()
            self._solver.table = table.changed(
                {self._names[rows[i]]: values.item(i) for i in changed}
            )
