"""The filter inside a Pilot: offset-free control, and learned parameters."""

from pathlib import Path

import numpy as np
import pytest

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

pytestmark = pytest.mark.usefixtures("workdir")

LIFT = """
import sympy as sp
from pcmpc_ros import Problem
z, v, f, m = sp.symbols("z v f m")
def make(**limits):
    cost = 10 * (z - 1) ** 2 + v**2 + 0.1 * (f - 9.81) ** 2
    return Problem(states=[z, v], inputs=[f], dynamics=[v, f / m - 9.81], stage_cost=cost,
                   parameters={m: 1}, sample_time=0.05, horizon=20, **limits)
free = make()
tied = make(bounds={f: (10 * m - 10, 15)})
limited = make(bounds={f: (0, 13)}, rate_limits={f: 40}, nominal_input={f: 9.81})
"""
PERIOD = 50_000_000


def lift(model="free", **changes):
    Path("lift.py").write_text(LIFT)
    Path("lift.yaml").write_text(f"/**:\n  ros__parameters:\n    model: lift.py:{model}\n")
    values = {"initial_state": [0, 0], "steps": 200, "plant_parameters.m": 1.2, "offset_free": True}
    return Scenario("lift.yaml", values | changes)


def run_of(scenario):
    pilot = Pilot(scenario.problem, scenario.controller)
    return simulate_pilot(pilot, scenario.simulator), pilot.controller.parameters


@pytest.mark.parametrize(
    "changes",
    [{}, {"measured": ["z"]}, {"measured": ["z"], "command_delay": 2, "actuator_delay": 0.1}],
)
@pytest.mark.parametrize("model", ["free", "limited"])
def test_a_heavy_lift_ends_with_no_offset(model, changes):
    run, learned = run_of(lift(model, **changes))
    assert run.final_state[0] == pytest.approx(1, abs=1e-3)
    assert learned["f.load"] == pytest.approx(-0.2 * 9.81, abs=0.01)
    if model == "limited":
        assert run.inputs.max() <= 13
        assert np.abs(np.diff(run.inputs[:, 0])).max() <= 2 + 1e-9


def test_a_reactor_with_weak_cooling_reaches_its_target():
    changes = {"plant_parameters.cooling": 0.9 * 0.117, "steps": 200}
    exact = run_of(Scenario("hicks", {"steps": 200}))[0].final_state
    assert np.abs(run_of(Scenario("hicks", changes))[0].final_state - exact).max() > 5e-3
    run, _ = run_of(Scenario("hicks", changes | {"offset_free": True}))
    assert run.final_state == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("cure", [{"offset_free": True}, {"estimated_parameters": ["mass"]}])
def test_a_heavy_quadrotor_hovers_at_its_target(cure):
    changes = {"plant_parameters.mass": 1.2, "noise": 1e-3, "steps": 300, **cure}
    run, learned = run_of(Scenario("quadrotor", changes))
    assert np.abs(run.states[-50:, :3]).max() < 0.01
    assert "offset_free" in cure or learned["mass"] == pytest.approx(1.2, rel=0.02)


def tick_at(pilot, step, *readings):
    now = step * PERIOD
    tick = pilot.decide(now, Measurement(np.array(readings, float), now, "", [now] * len(readings)))
    pilot.sent(tick)
    return tick


def test_nothing_is_sent_until_the_speed_is_known():
    scenario = lift(measured=["z"])
    pilot = Pilot(scenario.problem, scenario.controller)
    ticks = [tick_at(pilot, step, 0.5) for step in range(1, 8)]
    assert not ticks[0].has_command
    assert ticks[-1].status == "converged"


def test_a_blocked_machine_and_a_stop_wind_nothing_up():
    scenario = lift()
    pilot = Pilot(scenario.problem, scenario.controller)
    forces = [tick_at(pilot, step, 0.9, 0).input[0] for step in range(1, 400)]
    assert forces[-1] == pytest.approx(forces[200], rel=0.01)
    load = pilot.controller.parameters["f.load"]
    pilot.sent(pilot.halt(400 * PERIOD, Stop.STALE_STATE))
    assert all(tick_at(pilot, step, 0.2, 0).stop for step in range(401, 450))
    assert pilot.controller.parameters["f.load"] == load


def test_a_late_reading_counts_as_of_its_stamp():
    scenario = lift(**{"sensors.height.type": "float", "sensors.height.measured": "z"})
    estimates, table = [], scenario.problem.definition.table.extended(["f.load"])
    for lateness in (0, 3):
        observer = Pilot(scenario.problem, scenario.controller).observer
        for step in range(1, 20):
            seen = max(1, (step - lateness - 1) // 5 * 5 + 1)  # the height comes each fifth step
            stamps = [step * PERIOD, seen * PERIOD]
            measurement = Measurement(np.array([1.0, seen * 0.051]), min(stamps), "", stamps)
            estimate = observer.estimate(measurement, table)
        estimates.append(estimate.state)
    np.testing.assert_allclose(*estimates, atol=1e-12)


def test_a_learned_value_that_would_break_a_limit_is_not_passed_on():
    run, parameters = run_of(lift("tied", offset_free=False, estimated_parameters=["m"]))
    assert len(run.steps) == 200
    assert parameters["m"] <= 1  # above that, the safe input of 0 would be out of bounds
