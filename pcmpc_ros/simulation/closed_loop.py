"""The closed loop in one process, with no ROS."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcmpc_ros.backends.result import Step
from pcmpc_ros.errors import PcmpcError, whole_number
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.loads import as_simulated
from pcmpc_ros.problem.parameters import vector_for
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.simulator import SimulatorSettings
from pcmpc_ros.simulation.plant import Plant
from pcmpc_ros.simulation.servo import command_at
from pcmpc_ros.solver.controller import Controller

_MOST_WAITING = 1000  # periods


@dataclass(frozen=True)
class Run:
    """A closed-loop run, with one row for each step.

    Attributes:
        times: seconds from the start.
        states: the plant's true state when each step began.
        inputs: the command of each step.
        steps: what the controller returned at each.
        final_state: the state after the last step.
        cost: the sum of the stage costs along the run.
    """

    times: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    steps: list[Any]
    final_state: np.ndarray
    cost: float


def simulate(
    controller: Controller | Problem,
    initial_state: Any,
    steps: int,
    *,
    plant: str = "model",
    plant_parameters: Mapping[Any, float] | None = None,
    noise: Any = 0.0,
    seed: int = 0,
) -> Run:
    """Runs a Controller, after a reset, or a default one for a Problem, in closed loop.

    Args:
        plant: "model" for the controller's own discrete model, or "accurate" for SciPy's LSODA.
        plant_parameters: values in which the plant differs from the model.
        noise: the measurement's standard deviation: one, or one for each state.
    """
    running = controller if isinstance(controller, Controller) else Controller(controller)
    problem = running.problem
    values = {
        "initial_state": vector_for("initial_state", initial_state, problem.state_names),
        "steps": whole_number("steps", steps, 1),
        "plant": plant,
        "noise": noise,
        "seed": seed,
    }
    for name, value in running.table.changed(plant_parameters or {}).as_dict().items():
        values[f"plant_parameters.{name}"] = value
    running.reset()
    settings = parse(SimulatorSettings, values).for_problem(problem)
    simulated = Plant(problem, settings, running.backend, is_served=False)

    def decide() -> tuple[Step, np.ndarray]:
        return (step := running.step(simulated.measure())), step.input

    return _close_loop(running, simulated, settings, decide)


def simulate_pilot(
    pilot: Pilot, settings: SimulatorSettings, after_tick: Callable[[Tick], None] | None = None
) -> Run:
    """What the two nodes do in lockstep. The run's steps are Ticks."""
    if settings.steps == 0:
        raise PcmpcError("steps is 0, which runs until stopped. Give a number of steps")

    lockstep = _Lockstep(pilot, settings, after_tick)
    return _close_loop(pilot.controller, lockstep.plant, settings, lockstep.decide)


class _Lockstep:
    def __init__(
        self, pilot: Pilot, settings: SimulatorSettings, after_tick: Callable[[Tick], None] | None
    ) -> None:
        true_model = as_simulated(pilot.stated_problem, pilot.settings.offset_free)
        self.plant = Plant(true_model, settings, pilot.controller.backend)
        self._pilot, self._after_tick, self._period = pilot, after_tick, settings.period_ns
        sent = settings.readings(pilot.problem)
        self._read = [sent.index(name) for name in pilot.settings.readings(pilot.problem)]
        self._values, self._stamps = np.zeros(len(sent)), np.zeros(len(sent), dtype=int)
        self._now = 0
        self._command: Any = None  # the last that the driver got

    def decide(self) -> tuple[Tick, np.ndarray]:
        """The plant stands still until the first command."""
        for _ in range(_MOST_WAITING):
            self._now += self._period
            tick = self._pilot.decide(self._now, self._measurement())
            if tick is None:
                raise PcmpcError(self._pilot.reference.notices[-1].text)
            if (outgoing := self._pilot.machine.outgoing(tick)) is not None:
                self._command = outgoing
            self._pilot.sent(tick)
            if self._after_tick:
                self._after_tick(tick)
            if tick.has_command:
                return tick, command_at(self._command, self._now + self._period)
        raise PcmpcError("the estimate never settled: the model is undefined where it starts")

    def _measurement(self) -> Measurement:
        measured = self.plant.measure()
        for _, part in self.plant.sensors_due(self._now):
            self._values[part], self._stamps[part] = measured[part], self._now
        stamps = self._stamps[self._read].tolist()
        return Measurement(self._values[self._read], min(stamps), "", stamps)


def _close_loop(
    controller: Controller, plant: Plant, settings: SimulatorSettings, decide: Callable[[], Any]
) -> Run:
    states, results, cost = [], [], 0.0
    for _ in range(settings.steps):
        states.append(plant.state)
        result, command = decide()
        results.append(result)
        controller.prepare()
        acted = plant.advance(command)
        cost += plant.model.stage_cost(states[-1], acted, controller.table.values[:, 0])
    times = np.arange(settings.steps) * settings.period
    inputs = np.array([result.input for result in results])
    return Run(times, np.array(states), inputs, results, plant.state, cost)
