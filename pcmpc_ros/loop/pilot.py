"""Decides each command: the controller's, or the safe input."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.delay import DelayCompensator
from pcmpc_ros.loop.observer import Observer
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.loads import with_loads
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.references import make_reference
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.solver.controller import Controller


class Pilot:
    """Each Tick that the caller acts on goes back to sent(), once its command is out."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        problem = with_loads(problem) if settings.offset_free else problem
        self.problem, self.settings = problem, settings
        self.observer = Observer(problem, settings) if settings.estimates(problem) else None
        self.reference = make_reference(problem, settings)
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
        self._delay = DelayCompensator(problem, settings) if settings.compensate_delay else None
        self._held = np.isin(problem.input_names, settings.hold_inputs)
        self._nominal = self.controller.feed.nominal = NominalInput(problem, settings.hold_inputs)
        # The inputs whose value at rest depends on where the machine is.
        self._placed = self._held | self._nominal.is_expression
        self._has_rates = bool(self.controller.feed.remembered)
        self._unknown_state = np.full(len(problem.states), np.nan)
        self._last_input: np.ndarray | None = None
        self._last_state: np.ndarray | None = None  # in control, since the activation
        self._has_stopped = False  # whether the last command was the safe input
        self._sequence = self._failures = 0
        self.stop = Stop.NONE

    def tune(self, values: Mapping[str, Any]) -> None:
        """Changes parameters from the next tick on: all of them, or none and says why."""
        for name in values:
            if self.reference.is_moving and name in self.reference.names:
                raise PcmpcError(f"{name} follows the reference now")
            if self.observer and name in self.observer.filter.names:
                raise PcmpcError(f"{name} is being estimated")
        self._change(values)
        self.reference.tuned(values)

    def follow(self, message: Any, now: int) -> None:
        self._change(self.reference.receive(message, now))

    def _change(self, values: Mapping[str, Any]) -> None:
        if values:
            table = self.controller.feed.table.changed(values)
            if table.limits is not self.controller.feed.table.limits:
                self.settings.check_safe_input(self.problem, table)
            self.controller.feed.table = table

    def decide(self, now: int, measurement: Measurement | None) -> Tick | None:
        """The tick for this state, or for a stale one. None until there has been a good state."""
        if self.stop and not self.settings.auto_resume:
            return self.halt(now, self.stop)
        if measurement is None:
            return self.halt(now, Stop.STALE_STATE)
        if self.observer is None:
            return self._solve(now, measurement, perf_counter())
        started, observer = perf_counter(), self.observer
        estimate = observer.estimate(measurement, self.controller.feed.table)
        with suppress(PcmpcError):  # values that would make a limit impossible are not passed on
            self._change(observer.learned())
        if observer.is_usable:
            tick = self._solve(now, estimate, started)
        else:
            tick = self._waiting(now, estimate.state)
        tick.readings = observer.record(measurement, now)
        return tick

    def _waiting(self, now: int, state: np.ndarray) -> Tick:
        """While the estimate settles: no command, or the safe input if any has gone out."""
        command = np.full(len(self.problem.inputs), np.nan)
        if self._last_state is not None:
            command, self.stop = self.safe_input(), self.stop or Stop.STALE_STATE
            self.controller.reset()
        stop = Stop.NONE if self._last_state is None else self.stop
        return Tick(
            self._sequence, now, stop, command, self.controller.feed.table.values, state, state
        )

    def _solve(self, now: int, measurement: Measurement, started: float) -> Tick:
        controller = self.controller
        state, acts_at = controller.feed.unwrapped(measurement.state), now
        is_starting = self._last_state is None or self._has_stopped
        if self._delay:
            if self._last_input is None or (is_starting and self._placed.any()):
                self._delay.assume(self._input_at_start(state))
            values = controller.feed.table.values[:, 0]
            state = self._delay.predict(measurement._replace(state=state), now, values)
            acts_at += self._delay.delay
        self._preview(acts_at, state, measurement.frame)
        applied = self._input_at_start(state) if is_starting else self._last_input
        if self._last_state is None:
            self._last_input, self._last_state = applied, state
        step = controller.step(state, applied_input=applied if self._has_rates else None)

        self._failures = 0 if step.converged else self._failures + 1
        failing = self._failures >= (1 if self.stop else self.settings.max_failures)
        self.stop = Stop.SOLVER_FAILURES if failing else Stop.NONE
        if failing:
            self.reference.interrupt(deliberately=False)
        elif step.converged:
            self._last_state = state
        return Tick(
            self._sequence,
            now,
            self.stop,
            self.safe_input() if failing else step.input,
            controller.feed.table.values,
            measurement.state,
            state,
            step.status,
            step.residual,
            step.corrections,
            step.factorizations,
            perf_counter() - started,
            (now - measurement.stamp) / NANOSECONDS,
        )

    def _preview(self, time: int, state: np.ndarray, frame: str) -> None:
        for _ in range(2):  # one that is dropped holds the machine from this very tick
            try:
                return self._change(
                    self.reference.preview(time, state, frame, self.controller.feed.table)
                )
            except PcmpcError as error:
                self.reference.drop(str(error))

    def _input_at_start(self, state: np.ndarray) -> np.ndarray:
        """What the plant is taken to have got so far. It may have been moved during a stop."""
        if self._last_input is not None and not self._placed.any():
            return self._last_input
        at_rest = self._nominal.at(state, self.controller.feed.table)
        if self._last_input is None:
            return at_rest
        return np.where(self._placed, at_rest, self._last_input)

    def halt(self, now: int, reason: Stop) -> Tick | None:
        """A safe stop. There is nothing to stop before the first command."""
        if self.observer:
            self.observer.interrupt()
        if self._last_input is None:
            return None
        self.stop = reason
        self.controller.reset()
        self.reference.interrupt(deliberately=reason is Stop.DEACTIVATED)
        if self._last_state is None and self._placed.any():
            return None  # the old position would pull a machine back that has been moved since
        values, unknown = self.controller.feed.table.values, self._unknown_state
        tick = Tick(self._sequence, now, reason, self.safe_input(), values, unknown, unknown)
        tick.readings = self.observer.record(None, now) if self.observer else None
        return tick

    def resume(self) -> None:
        """For an activation."""
        self.stop, self._failures, self._last_state = Stop.NONE, 0, None

    def sent(self, tick: Tick) -> None:
        self._sequence += 1
        if tick.has_command:
            self._last_input, self._has_stopped = tick.input, bool(tick.stop)
            if self._delay:
                self._delay.sent(tick.time, tick.input)
            if self.observer:
                self.observer.sent(tick.time, tick.input, is_stop=bool(tick.stop))

    def safe_input(self, after: np.ndarray | None = None) -> np.ndarray:
        """What a stop sends now, or once the command `after` has gone out."""
        table, last = self.controller.feed.table, self._last_input if after is None else after
        assert last is not None
        if self.settings.safe_input is None:
            assert self._last_state is not None
            safe = self._nominal.stated(self._last_state, table)
        else:
            safe = np.array(self.settings.safe_input)
        return np.clip(np.where(self._held, last, safe), *table.input_bounds())
