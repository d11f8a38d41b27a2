"""The cost of a delay of three periods while the cart-pole tracks a sine, with noise."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.references.base import Reference
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

STEPS = 400


def sine(seconds: np.ndarray) -> np.ndarray:
    return 0.5 * (1 - np.cos(1.5 * np.maximum(seconds - 1, 0)))


class Sine(Reference):
    is_moving = True

    def preview(self, time: int, *_: object) -> dict[str, np.ndarray]:
        return {"target": sine(time / 1e9 + self._ahead)}


def tracking_cost(delay: int, compensate: bool) -> float:
    changes = {"initial_state": [0, 0, 0, 0], "steps": STEPS, "noise": 1e-3, "plant": "accurate"}
    changes |= {"command_delay": delay, "actuator_delay": 0.05 * delay * compensate}
    scenario = Scenario("cartpole", {**changes, "auto_resume": True})
    pilot = Pilot(scenario.problem, scenario.controller)
    pilot.reference = Sine(scenario.problem, scenario.controller)
    run = simulate_pilot(pilot, scenario.simulator)
    # Against where the target was at each moment, not where the controller was aiming.
    # The weights are the shipped cart-pole's.
    position, angle, *speeds = run.states.T
    error = position - sine(run.times + scenario.controller.period)
    small = np.sum(np.square(speeds)) + np.sum(run.inputs**2)
    return float(2000 * np.sum(error**2 + angle**2) + 0.02 * small) / 2


if __name__ == "__main__":
    for title, case in {
        "no delay": (0, False),
        "compensated": (3, True),
        "not": (3, False),
    }.items():
        print(f"{title:12} {tracking_cost(*case):.6g}")
