"""Decides each command: the controller's, or the safe input."""

from __future__ import annotations

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.delay import DelayCompensator
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.references import make_reference
from pcmpc_ros.settings.controller import ControllerSettings, input_bounds
from pcmpc_ros.solver.controller import Controller


class Pilot:
    """Each Tick that the caller acts on goes back to sent(), once its command is out."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.problem, self.settings = problem, settings
        self.reference = make_reference(problem, settings)
        self.controller = Controller(
            problem,
            settings.method,
            settings.backend,
            settings.tolerance,
            settings.max_corrections,
            settings.time_budget or None,
        )
        self.controller.set_parameters(settings.parameters)
        self._delay = DelayCompensator(problem, settings) if settings.compensate_delay else None
        self._held = np.isin(problem.input_names, settings.hold_inputs)
        self._has_rates = bool(self.controller._remembered)
        self._unknown_state = np.full(len(problem.states), np.nan)
        self._last_input: np.ndarray | None = None
        self._sequence = self._failures = 0
        self.stop = Stop.NONE
        self.reference_complaint = ""

    def tune(self, values: Mapping[str, Any]) -> None:
        """Changes parameters from the next tick on: all of them, or none and says why."""
        for name in values:
            if self.reference.is_moving and name in self.reference.names:
                raise PcmpcError(f"{name} follows the reference now")
        self._change(values)

    def follow(self, message: Any, now: int, frame: str) -> None:
        self._change(self.reference.receive(message, now, self.controller._table, frame))

    def _change(self, values: Mapping[str, Any]) -> None:
        if values:
            table = self.controller._table.changed(values)
            if table.limits is not self.controller._table.limits:
                self.settings.check_safe_input(self.problem, table)
            self.controller._table = table

    def decide(self, now: int, measurement: Measurement | None) -> Tick | None:
        """The tick for this state, or for a stale one. None until there has been a good state."""
        if self.stop and not self.settings.auto_resume:
            return self.halt(now, self.stop)
        if measurement is None:
            return self.halt(now, Stop.STALE_STATE)
        started, controller = perf_counter(), self.controller
        state, acts_at = controller._unwrapped(measurement.state), now
        if self._delay:
            state = self._delay.predict(
                Measurement(state, measurement.stamp), now, controller._table.values[:, 0]
            )
            acts_at += self._delay.delay
        if self.reference.is_moving:
            try:
                self._change(self.reference.preview(acts_at, state))
            except PcmpcError as error:
                self.reference.is_moving, self.reference_complaint = False, str(error)
        step = controller.step(state, applied_input=self._last_input if self._has_rates else None)

        self._failures = 0 if step.converged else self._failures + 1
        failing = self._failures >= (1 if self.stop else self.settings.max_failures)
        self.stop = Stop.SOLVER_FAILURES if failing else Stop.NONE
        return Tick(
            self._sequence,
            now,
            self.stop,
            self._safe_input() if failing else step.input,
            controller._table.values,
            measurement.state,
            state,
            step.status,
            step.residual,
            step.corrections,
            step.factorizations,
            perf_counter() - started,
            (now - measurement.stamp) / NANOSECONDS,
        )

    def halt(self, now: int, reason: Stop) -> Tick | None:
        """A safe stop. There is nothing to stop before the first command."""
        if self._last_input is None:
            return None
        self.stop = reason
        self.controller.reset()
        values, unknown = self.controller._table.values, self._unknown_state
        return Tick(self._sequence, now, reason, self._safe_input(), values, unknown, unknown)

    def resume(self) -> None:
        self.stop, self._failures = Stop.NONE, 0

    def sent(self, tick: Tick) -> None:
        self._last_input = tick.input
        self._sequence += 1
        if self._delay:
            self._delay.sent(tick.time, tick.input)

    def _safe_input(self) -> np.ndarray:
        safe = np.array(self.settings.safe_input)
        if self._last_input is not None:
            safe[self._held] = self._last_input[self._held]
        return np.clip(safe, *input_bounds(self.problem, self.controller._table))
