"""A Pilot on the shipped models: delays, headings, and stops after failed steps."""

import numpy as np
import pytest
from piloting import SECOND, pilot_for, tick_at

from benchmarks.delay import tracking_cost
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot


def test_compensation_undoes_a_delay_of_three_periods():
    prompt = tracking_cost(delay=0, compensate=False)
    assert tracking_cost(delay=3, compensate=True) == pytest.approx(prompt, rel=0.1)
    assert tracking_cost(delay=3, compensate=False) > 2 * prompt


def test_the_age_of_a_state_is_compensated_with_the_commands_sent_since():
    pilot = pilot_for("diffdrive", compensate_delay=True)
    speeds = [tick_at(pilot, time, [0, 0, 0]).input[0] for time in (1.0, 1.1)]
    tick = pilot.decide(round(1.2 * SECOND), Measurement(np.zeros(3), round(1.05 * SECOND)))
    assert tick.state[0] == pytest.approx(0.05 * speeds[0] + 0.1 * speeds[1], rel=1e-4)


def test_the_robot_goes_round_the_obstacle_and_across_pi_to_the_end_of_its_path(method):
    scenario = Scenario("diffdrive", {"method": method})
    run = simulate_pilot(Pilot(scenario.problem, scenario.controller), scenario.simulator)
    assert {tick.status for tick in run.steps} == {"converged"}
    assert np.linalg.norm(run.states[:, :2] - [2, 0.1], axis=1).min() == pytest.approx(
        0.4, abs=1e-3
    )
    assert run.final_state == pytest.approx([2.5, 1.5, np.pi], abs=0.02)


def test_a_paths_heading_stays_beside_the_unwrapped_state():
    pilot = pilot_for("diffdrive", path=[0, 0, -5, 0])
    tick_at(pilot, 1, [0, 0, 3.1])
    tick = tick_at(pilot, 1.1, [0, 0, -3.1])
    assert (tick.state[2], tick.parameters[2, 0]) == pytest.approx((2 * np.pi - 3.1, np.pi))


@pytest.mark.parametrize("auto_resume", [False, True])
def test_only_failures_in_a_row_stop_and_only_auto_resume_goes_on(auto_resume):
    pilot = pilot_for("hicks", max_failures=2, auto_resume=auto_resume)
    assert tick_at(pilot, 1, None) is None
    good, undefined = [0.46, 3.4], [0.46, -1e-9]
    states = [good, undefined, good, undefined, undefined, undefined, good]
    ticks = [tick_at(pilot, 30 * k, state) for k, state in enumerate(states)]
    assert [bool(tick.stop) for tick in ticks] == [False] * 4 + [True, True, not auto_resume]
    assert (ticks[4].stop, ticks[4].input) == (Stop.SOLVER_FAILURES, [1.0])
