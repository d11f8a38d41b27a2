"""Makes each command, as the supervisor allows: from a plan, by braking, or the safe input."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.guards import Finding
from pcmpc_ros.loop.machine_kinds import machine_for
from pcmpc_ros.loop.observer import Observer
from pcmpc_ros.loop.supervisor import Event, Mode, Order, Supervisor
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.loads import as_solved
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references import make_reference
from pcmpc_ros.references.base import Receipt
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.quantities import wider_limits
from pcmpc_ros.settings.safe_input import require_within_bounds, require_within_constraints
from pcmpc_ros.solver.controller import Controller


class Pilot:
    """Each Tick that the caller acts on goes back to sent(), once its command is out.

    With `is_judging` off, as in a replay, the caller imposes the modes and the parameters.
    """

    def __init__(
        self, problem: Problem, settings: ControllerSettings, is_judging: bool = True
    ) -> None:
        #: As the user gave it. `problem` is the form that is solved.
        self.stated_problem, problem = problem, as_solved(problem, settings.offset_free)
        self.problem, self.settings, self._is_judging = problem, settings, is_judging
        self.observer = Observer(problem, settings) if settings.estimates(problem) else None
        self.reference = make_reference(problem, settings)
        self.supervisor = Supervisor(settings.auto_resume, settings.max_failures)
        self.controller = Controller(
            problem,
            settings.method,
            settings.backend,
            settings.tolerance,
            settings.max_corrections,
            settings.time_budget or None,
            settings.scaling,
        )
        self.controller.set_parameters(settings.parameters)
        self.machine = machine_for(problem, settings, self.controller, is_judging)
        limits = problem.definition.symbolic.limits
        self._has_rates = bool(limits.rate or limits.rate_weight)
        self._unknown_state = np.full(len(problem.states), np.nan)
        self._sequence = 0
        #: Seconds. Once commands are live, no solve may keep the next one waiting for longer.
        self.longest_solve = math.inf

    @property
    def stop(self) -> Stop:
        return self.supervisor.stop

    def tune(self, values: Mapping[str, Any]) -> None:
        """Changes parameters from the next tick on: all of them, or none and says why."""
        for name in values:
            if self.reference.is_moving and name in self.reference.names:
                raise PcmpcError(f"{name} follows the reference now")
            if name in self.machine.learned or (self.observer and name in self.observer.names):
                raise PcmpcError(f"{name} is being estimated")
            if self.reference.goals.perishes(name) and self.supervisor.is_active:
                self.require_control()
        self.settings.check_tunable(values)
        before, after = self.controller.table, self.controller.table.changed(values)
        safe, held = self.settings.safe_input, self.settings.hold_inputs
        require_within_constraints(safe, held, self.machine.input_limits, after)
        if (arm := self.problem.definition.arm) and arm.obstacles:
            arm.obstacles.check_change(before, after, arm.kinematics, self.machine.last_state)
        self._change(values)
        self.reference.goals.set(values)
        self.machine.tuned(dict(values))
        if complaint := wider_limits(self.problem, values):
            self.reference.warn(complaint)

    def follow(self, message: Any, now: int) -> Receipt:
        if self.reference.is_perishable:
            self.require_control()
        return self.reference.receive(message, now, self._change)

    def cancel(self) -> None:
        """Gives up the reference, and holds the machine where it can stop."""
        self._report(Event.STRAYED)
        self.reference.drop("")

    def require_control(self) -> None:
        if not self.supervisor.takes_references:
            mode = "stopped" if self.supervisor.is_active else "inactive"
            raise PcmpcError(f"the controller is {mode}. Send it again once it is in control")

    def decide(self, now: int, measurement: Measurement | None) -> Tick | None:
        """The tick for this state, or for a stale one. None while there is nothing to send."""
        started, supervisor, machine = perf_counter(), self.supervisor, self.machine
        if not supervisor.is_active:
            return None
        if supervisor.mode is Mode.BRAKING and self._is_judging and machine.is_at_rest():
            return self.halt(now, supervisor.stop)
        if measurement is None:
            return self._lose_state(now)
        reading = machine.read(now, measurement)
        if self._is_judging and machine.is_watched:
            self._judge(now, reading)
        may_plan = supervisor.sends_plan or (supervisor.may_resume and self._may_resume(now))
        if not (may_plan or self._brakes()):
            return self.halt(now, supervisor.stop)
        estimate = self._estimate(reading)
        if self._is_judging and (objection := machine.objection(estimate.state)):
            self.reference.warn(objection)
            return None
        if may_plan and (self.observer is None or self.observer.is_usable):
            tick = self._solve(now, estimate)
        else:
            tick = self._without_plan(now, estimate.state)
        if self.observer:
            tick.readings = self.observer.record(measurement, now)
        tick.measured = (estimate if self.observer or machine.is_servo else measurement).state
        tick.state_age = (now - (estimate if self.observer else measurement).stamp) / NANOSECONDS
        if tick.status:
            tick.solve_time = perf_counter() - started
        return tick

    def wind_down(self, reason: Stop) -> None:
        """For a deactivation. Ticks then brake an arm, and the last of them leaves it inactive."""
        self._report(Event.DEACTIVATE, reason)

    def halt(self, now: int, reason: Stop) -> Tick | None:
        """A stop by the constant safe input. There is nothing to stop before the first command."""
        supervisor, machine = self.supervisor, self.machine
        if not supervisor.is_active:
            return None
        if self.observer:
            self.observer.interrupt()
        event = supervisor.event_for(reason)
        if machine.last_input is not None or event is Event.DEACTIVATE:
            self._report(event, reason)
        # A servo needs no state to ramp down, unless the watchdog has stopped it already.
        may_ramp = (
            machine.is_servo and reason is not Stop.WATCHDOG and event is not Event.DEACTIVATE
        )
        if may_ramp and (braking := self._stop_command(now, has_state=False)):
            return self._blind_tick(now, *braking)
        self._report(Event.AT_REST)
        self.controller.reset()
        if not machine.can_stop():
            return None
        machine.settle(now)
        return self._blind_tick(now, machine.safe_input(), self._unknown_state)

    def resume(self) -> None:
        """For an activation."""
        self._report(Event.ACTIVATE)
        self.machine.activate()

    def sent(self, tick: Tick) -> None:
        self._sequence += 1
        if tick.has_command:
            self.machine.sent(tick)
            if self.observer:
                self.observer.sent(tick.time, tick.input, bool(tick.stop) and not self._brakes())

    def has_done_braking(self, tick: Tick) -> bool:
        """For a tick of a stop: whether its command is constant, or the machine is at rest."""
        is_blind = math.isnan(tick.state[0]) and not self.machine.is_servo
        return is_blind or not self._brakes() or self.machine.is_at_rest()

    def prepare(self) -> None:
        """The next tick's work that needs no state."""
        self._allow_time()
        self.controller.prepare()

    def _allow_time(self) -> None:
        is_live, budget = self.machine.last_state is not None, self.settings.time_budget or math.inf
        seconds = min(budget, self.longest_solve) if is_live else budget
        self.controller.allowance = self.controller.allowance._replace(
            step_seconds=seconds, prepare_seconds=self.longest_solve
        )

    def _report(self, event: Event, stop: Stop = Stop.NONE, cause: str = "") -> None:
        order = self.supervisor.on(event, stop)
        if order is Order.END:
            self.reference.interrupt()
        elif order is Order.DROP and cause:  # with none, it is only held anew
            self.reference.drop(cause)

    def _change(self, values: Mapping[str, Any]) -> ParameterTable:
        if values:
            table, settings = self.controller.table.changed(values), self.settings
            require_within_bounds(settings.safe_input, settings.hold_inputs, self.problem, table)
            self.controller.table = table
        return self.controller.table

    def _judge(self, now: int, reading: Measurement) -> None:
        supervisor, machine = self.supervisor, self.machine
        if finding := machine.judge(reading, self.reference, supervisor.mode):
            self._act_on(finding)
        if supervisor.sends_plan and machine.is_late(now):
            if self.reference.is_moving:
                self.reference.warn("the states came late, so the trajectory pauses")
            self._report(Event.GAP)

    def _act_on(self, finding: Finding) -> None:
        if finding.stop is Stop.NOT_FOLLOWING and self.reference.can_hold and not finding.is_fault:
            self._report(Event.STRAYED, cause=finding.text)
        elif self.machine.last_input is not None:
            self._report(Event.FAULT, finding.stop)
            self.reference.warn(finding.text)

    def _may_resume(self, now: int) -> bool:
        return not self._brakes() or (self.machine.is_at_rest() and not self.machine.is_late(now))

    def _brakes(self) -> bool:
        """A stated safe input is for stops. A pause is not one."""
        return self.machine.can_brake or (self.machine.can_pause and not self.supervisor.stop)

    def _estimate(self, reading: Measurement) -> Measurement:
        if self.observer is None:
            return reading
        if self.machine.has_jumped():
            self.observer.interrupt()
        estimate = self.observer.estimate(reading, self.machine.table_for_predictions())
        with suppress(PcmpcError):  # values that would make a limit impossible are not passed on
            self._change(self.observer.learned())
        return estimate

    def _solve(self, now: int, estimate: Measurement) -> Tick:
        supervisor, machine, reference = self.supervisor, self.machine, self.reference
        state, acts_at = machine.ahead(now, estimate)
        if self._is_judging:
            is_starting, supervisor.must_start_reference = supervisor.must_start_reference, False
            rest = machine.resting(state)
            reference.last_command = machine.last_input
            reference.measured = estimate.state if machine.is_servo else state
            reference.advance(acts_at, state, rest, estimate.frame, is_starting, self._change)
            machine.shape(state, reference)
        self._allow_time()
        applied = machine.begin_step(state)
        step = self.controller.step(state, applied_input=applied if self._has_rates else None)
        if supervisor.bears(step.converged):
            command = machine.governed(step, state)
            machine.last_state = state if step.converged else machine.last_state
            if supervisor.mode is not Mode.FOLLOWING:  # there, these two change nothing
                self._report(Event.READY)
                if reference.is_asking:
                    self._report(Event.ASKED)
        else:
            self._report(supervisor.event_for(Stop.SOLVER_FAILURES), Stop.SOLVER_FAILURES)
            command, state = self._stop_command(now) or (machine.safe_input(), state)
        values, counts = self.controller.table.values, (step.corrections, step.factorizations)
        return Tick(
            self._sequence, now, self.stop, command, values, state, state, step.status,
            step.residual, *counts,
        )  # fmt: skip

    def _without_plan(self, now: int, state: np.ndarray) -> Tick:
        """An arm brakes. While the estimate settles, no command is the first to go out."""
        supervisor, machine = self.supervisor, self.machine
        command, stop = np.full(len(self.problem.inputs), np.nan), Stop.NONE
        if machine.last_state is not None:
            if supervisor.sends_plan and self._brakes():
                self._report(Event.GAP)
            elif supervisor.sends_plan:
                self._report(supervisor.event_for(Stop.STALE_STATE), Stop.STALE_STATE)
            self.controller.reset()
            command, state = self._stop_command(now) or (machine.safe_input(), state)
            stop = supervisor.stop
        return Tick(self._sequence, now, stop, command, self.controller.table.values, state, state)

    def _stop_command(self, now: int, has_state: bool = True) -> Any:
        """A command under feedback with its state, or None where there is no such thing."""
        if not self._brakes():
            return None
        self.controller.reset()
        return self.machine.brake(now, has_state)

    def _lose_state(self, now: int) -> Tick | None:
        """An arm that is moving is braked by its model first."""
        if self.machine.can_stop() and self.machine.can_brake:
            self._report(self.supervisor.event_for(Stop.STALE_STATE), Stop.STALE_STATE)
            if braking := self._stop_command(now, has_state=False):
                if self.observer:
                    self.observer.interrupt()
                return self._blind_tick(now, *braking)
        return self.halt(now, Stop.STALE_STATE)

    def _blind_tick(self, now: int, command: np.ndarray, state: np.ndarray) -> Tick:
        values, unknown = self.controller.table.values, self._unknown_state
        tick = Tick(self._sequence, now, self.stop, command, values, unknown, state)
        tick.readings = self.observer.record(None, now) if self.observer else None
        return tick
