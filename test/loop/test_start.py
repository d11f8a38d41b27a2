"""A position servo must start, and start again, from where it is."""

import numpy as np
import pytest
import sympy as sp
from piloting import SECOND, Machine, pilot_for, tick_at

from pcmpc_ros import Controller, PcmpcError, Problem
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.settings.simulator import SimulatorSettings
from pcmpc_ros.simulation.closed_loop import simulate_pilot

q, c, goal = sp.symbols("q c goal")
FOLLOWING = {
    "reference_type": "joint_trajectory",
    "reference_parameters": ["goal"],
    "reference_fields": ["q/position"],
}


def servo(dynamics=20 * (c - q), **changes):
    return Problem(
        states=[q],
        inputs=[c],
        dynamics=[dynamics],
        stage_cost=10 * (q - goal) ** 2 + (c - goal) ** 2 / 10,
        terminal_cost=10 * (q - goal) ** 2,
        sample_time=0.02,
        horizon=20,
        parameters={goal: 1.5},
        rate_limits={c: 1},
        **changes,
    )


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    ("problem", "held"),
    [
        (servo(), ["c"]),
        (servo(sp.tanh(30 * (c - q))), ["c"]),
        (servo(q + (c - q) / 3, integrator="discrete"), ["c"]),
        (servo(nominal_input={c: q}), []),
        (servo(nominal_input={c: goal}), []),
    ],
)
def test_a_servo_on_its_goal_is_left_there(problem, held, delay):
    pilot = pilot_for(problem, hold_inputs=held, actuator_delay=0.02 * delay)
    plant = SimulatorSettings(hold_inputs=held, initial_state=(1.5,), steps=10, command_delay=delay)
    assert simulate_pilot(pilot, plant.for_problem(problem)).inputs == pytest.approx(1.5, abs=1e-4)


def test_a_controller_counts_its_first_rate_from_a_nominal_expression():
    controller = Controller(servo(nominal_input={c: q}))
    assert controller.step([0.7]).input == pytest.approx([0.72], abs=1e-5)
    with pytest.raises(PcmpcError, match="nominal_input of c may hold states and parameters"):
        servo(nominal_input={c: 2 * c})


@pytest.mark.parametrize("reason", [Stop.DEACTIVATED, Stop.STALE_STATE])
def test_a_servo_that_was_moved_during_a_stop_is_left_there(reason):
    pilot = pilot_for(
        servo(), hold_inputs=["c"], auto_resume=reason is Stop.STALE_STATE, **FOLLOWING
    )
    machine = Machine(pilot, [1.5])
    machine.run(0.2)
    machine.stop(reason)
    machine.state = np.array([-0.4])
    assert machine.run(0.5) == pytest.approx(-0.4, abs=1e-4)


def test_a_stop_sends_no_position_from_before_the_activation():
    pilot = pilot_for(servo(), hold_inputs=["c"])
    machine = Machine(pilot, [1.5])
    machine.run(0.1)
    machine.stop(Stop.DEACTIVATED)
    assert tick_at(pilot, 9, None) is None
    assert pilot.stop is Stop.STALE_STATE


def test_a_first_tick_that_fails_holds_the_measured_position():
    problem = servo(20 * (c - q), constraints=[sp.sqrt(q - 2) <= 1])
    for failures in (1, 5):
        tick = tick_at(pilot_for(problem, hold_inputs=["c"], max_failures=failures), 1, [1.5])
        assert (tick.status, tick.input) == ("model_undefined", pytest.approx([1.5]))


def test_the_default_safe_input_is_the_nominal_one_at_the_last_state():
    pilot = pilot_for(servo(nominal_input={c: q}))
    for position in (0.3, 0.4):
        tick_at(pilot, position, [position])
    assert pilot.halt(SECOND, Stop.STALE_STATE).input == [0.4]
