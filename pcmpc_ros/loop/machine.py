"""What the pilot knows of any machine: what it last got, where it will be, and how to stop it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcmpc_ros.backends.result import Step
from pcmpc_ros.loop.delay import DelayCompensator
from pcmpc_ros.loop.guards import Finding, FollowingGuard, SpeedGuard, VelocityGuard
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import InputLimits
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Reference
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.solver.controller import Controller


class Machine:
    """Its stop is the safe input. An Arm and a Servo can do better."""

    #: Whether its stops are under feedback.
    can_brake = False
    #: Whether it needs ticks to brake it while its states are late.
    can_pause = False
    #: Whether its commands are the motion that its inputs make, and not those inputs.
    is_servo = False
    #: Whether it needs a tick in each period, even with no new state.
    keeps_pace = False
    #: The parameters that it sets itself.
    learned: tuple[str, ...] = ()

    def __init__(self, problem: Problem, settings: ControllerSettings, solver: Controller) -> None:
        self._settings, self._solver, self._arm = settings, solver, problem.definition.arm
        self._delay = DelayCompensator(problem, settings) if settings.compensate_delay else None
        self._held = np.isin(problem.input_names, settings.hold_inputs)
        self._nominal = NominalInput(problem, settings.hold_inputs)
        self.input_limits = InputLimits(problem)
        # The inputs whose value at rest depends on where the machine is.
        self._placed = self._held | self._nominal.is_expression
        self._following = FollowingGuard(problem, settings)
        self._speeds = SpeedGuard(problem, settings)
        self._velocities = VelocityGuard(problem, settings)
        self.is_watched = self._following.is_on or self._speeds.is_on or self._velocities.is_on
        self.last_input: np.ndarray | None = None
        self.last_state: np.ndarray | None = None  # in control, since the activation
        self._was_planned = False  # whether the last command came from a plan
        self._solved_for: np.ndarray | None = None

    def activate(self) -> None:
        self.last_state = self._solved_for = None
        self._velocities.reset()

    def tuned(self, values: dict) -> None:
        """The user has changed these parameters."""

    def read(self, now: int, measurement: Measurement) -> Measurement:
        """The readings that are fit to use."""
        return measurement

    def objection(self, state: np.ndarray) -> str:
        """Why the very first command must not go out, if so."""
        if self.last_input is not None or not (self._arm and self._arm.obstacles):
            return ""
        return str(self._arm.obstacles.objection(self._solver.table, self._arm.kinematics, state))

    def has_jumped(self) -> bool:
        """Whether the last reading cannot have come from the one before it."""
        return False

    def judge(self, reading: Measurement, reference: Reference, mode: Mode) -> Finding | None:
        """Whether the machine does what was planned."""
        if self._velocities.is_on and (finding := self._velocities.judge(reading)):
            return finding
        return self._judge_plan(reference, self._solver.table.limits[:2, :, 0])

    def _judge_plan(self, reference: Reference, limits: np.ndarray) -> Finding | None:
        state, self._solved_for = self._solved_for, None
        if state is None:
            self._following.reset()
            return None
        if self._speeds.is_on and (finding := self._speeds.judge(state, limits)):
            return finding
        if self._following.is_on:
            return self._following.judge(state, self._solver.table, reference.is_moving)
        return None

    def is_late(self, now: int) -> bool:
        """Whether the states have ceased for too long to go on without them."""
        return False

    def is_at_rest(self) -> bool:
        """As far as a stop can bring it there."""
        return True

    def braking_time(self) -> float:
        """The seconds that a stop would take now, where that is known."""
        return 0.0

    def table_for_predictions(self) -> ParameterTable:
        """The parameters under which the last commands have acted."""
        return self._solver.table

    def ahead(self, now: int, measurement: Measurement) -> tuple[np.ndarray, int]:
        """The state to solve for, and its time."""
        state = self._solver.unwrapped(measurement.state)
        if not self._delay:
            return state, now
        if self.last_input is None or (self._is_starting() and self._placed.any()):
            self._delay.assume(self._input_at_start(state))
        values = self._solver.table.values[:, 0]
        state = self._delay.predict(measurement._replace(state=state), now, values)
        return state, now + self._delay.delay

    def resting(self, state: np.ndarray) -> np.ndarray:
        """Where a machine in this state is best held."""
        return state

    def shape(self, state: np.ndarray, reference: Reference) -> None:
        """Adapts the problem's values to this state, once the reference has set its own."""

    def begin_step(self, state: np.ndarray) -> np.ndarray | None:
        """Returns the input that rate limits count from."""
        applied = self._input_at_start(state) if self._is_starting() else self.last_input
        if self.last_state is None:
            self.last_input, self.last_state = applied, state
        if self._settings.hold_inputs and not self._solver.has_plan:
            self._solver.set_nominal_input(self._nominal.at(state, self._solver.table))
        self._solved_for = state
        return applied

    def governed(self, step: Step, state: np.ndarray) -> np.ndarray:
        """The input that is applied, for the solver's step."""
        return step.input

    def outgoing(self, tick: Tick, delay: int = 0) -> Any:
        """What the driver gets: a vector, a Plan, or None for nothing. It comes before sent().

        `delay` is the nanoseconds that have passed since the tick's time.
        """
        return tick.input

    def sent(self, tick: Tick) -> None:
        self.last_input, self._was_planned = tick.input, not tick.stop
        if self._delay:
            self._delay.sent(tick.time, tick.input)

    def brake(self, now: int, has_state: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """A command that brakes and holds it, and the state that this is for."""
        return None

    def settle(self, now: int) -> None:
        """The safe input is about to go out."""

    def can_stop(self) -> bool:
        """Not by a position from before the activation, which would pull the machine back."""
        is_unplaced = self.last_state is None and self._placed.any()
        return self.last_input is not None and not is_unplaced

    def safe_input(self, after: np.ndarray | None = None) -> np.ndarray:
        """The constant input for a stop: now, or once the command `after` has gone out."""
        table, last = self._solver.table, self.last_input if after is None else after
        assert last is not None
        stated = self._settings.safe_input
        safe = self._input_at_rest() if stated is None else np.array(stated)
        return self.input_limits.confined(np.where(self._held, last, safe), table)

    def safe_command(self, after: Tick | None = None) -> list[float]:
        """What a watchdog is to send: now, or once this tick's command has gone out."""
        return self.safe_input(None if after is None else after.input).tolist()

    def _input_at_rest(self) -> np.ndarray:
        assert self.last_state is not None
        return self._nominal.stated(self.last_state, self._solver.table)

    def _is_starting(self) -> bool:
        return self.last_state is None or not self._was_planned

    def _input_at_start(self, state: np.ndarray) -> np.ndarray:
        """What the plant is taken to have got so far. It may have been moved during a stop."""
        if self.last_input is not None and not self._placed.any():
            return self.last_input
        at_rest = self._nominal.at(state, self._solver.table)
        if self.last_input is None:
            return at_rest
        return np.where(self._placed, at_rest, self.last_input)
