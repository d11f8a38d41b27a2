"""The table of modes, and the guards on a model that is no arm."""

import numpy as np
import pytest
from helpers import ROOT, goal, mass, u, v, x
from piloting import SECOND, Machine, pilot_for, tick_at, trajectory

from pcmpc_ros import PcmpcError
from pcmpc_ros.loop.supervisor import TABLE, Event, Mode
from pcmpc_ros.loop.tick import Stop

JOINT = {"state_fields": ["mass/position", "mass/velocity"], "reference_parameters": ["goal"]}
FOLLOWING = {**JOINT, "reference_type": "joint_trajectory", "reference_fields": ["mass/position"]}


def slider(**values):
    cost = 100 * (x - goal) ** 2 + v**2 + u**2 / 100
    return pilot_for(mass(stage_cost=cost, bounds={v: (-2, 2)}), **values)


def test_the_manual_has_the_table():
    def cell(mode, event):
        to, order = TABLE[mode].get(event, (None, None))
        return f"{to.name}, {order.name}".lower().removesuffix(", keep") if to else ""

    def row(cells):
        return "| " + " | ".join(cells) + " |"

    rows = [row(["", *(event.name.lower() for event in Event)]), "|---" * (len(Event) + 1) + "|"]
    rows += [row([f"**{m.name.lower()}**", *(cell(m, e) for e in Event)]) for m in Mode]
    table = "\n".join(rows)
    assert table in (ROOT / "docs" / "hardware.md").read_text(), f"paste this in:\n{table}"


@pytest.mark.parametrize("most", [None, 0.3])
def test_a_blocked_machine_drops_its_trajectory_if_the_guard_is_set(most):
    pilot = slider(**FOLLOWING, **({"max_following_error": most} if most else {}))
    pilot.follow(trajectory([(2, [1.0])]), SECOND)
    goals = [tick_at(pilot, 1 + k / 10, [0, 0]).parameters[0, 0] for k in range(25)]
    assert (goals[-1], pilot.stop) == (0 if most else 1, Stop.NONE)
    assert any("x does not follow" in each.text for each in pilot.reference.notices) == bool(most)


def test_a_far_setpoint_is_no_fault_but_a_machine_that_recedes_from_it_is_stopped():
    pilot = slider(**JOINT, max_following_error=0.3, **{"parameters.goal": 3.0})
    Machine(pilot, [0, 0]).run(1)
    assert not pilot.stop
    ticks = [tick_at(pilot, 2 + k / 10, [2 - k / 10, 0]) for k in range(8)]
    assert ticks[-1].stop is Stop.NOT_FOLLOWING


@pytest.mark.parametrize(
    ("guard", "reading", "stop"),
    [
        ({"overspeed_ratio": 1.5}, lambda t: [4 * t, 4], Stop.OVERSPEED),
        ({"velocity_tolerance": 0.01}, lambda t: [t, 0], Stop.WRONG_VELOCITIES),
    ],
)
def test_the_other_guards_are_off_unless_set_and_auto_resume_does_not_undo_them(
    guard, reading, stop
):
    for given, expected in (({}, Stop.NONE), (guard, stop)):
        pilot = slider(**JOINT, **given, auto_resume=True)
        for time in np.arange(10) / 10:
            tick_at(pilot, 1 + time, reading(time))
        assert tick_at(pilot, 3, [0, 0]).stop is expected


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"max_following_error": 0.1}, "no state that it applies to"),
        ({**JOINT, "max_following_error": [0.1, 0.2]}, r"needs one value or 1 \(x\)"),
        ({"velocity_tolerance": 0.1}, "no state that it applies to"),
        ({"overspeed_ratio": 1.5}, "no speed with a bound"),
        ({"overspeed_ratio": 0.5}, "must be above 1"),
    ],
)
def test_a_guard_that_could_not_work_is_refused(values, cause):
    with pytest.raises(PcmpcError, match=cause):
        slider(**values)


def test_a_trajectory_that_has_waited_long_for_the_first_state_is_refused():
    pilot = slider(**FOLLOWING)
    pilot.follow(trajectory([(2, [1.0])]), SECOND)
    assert not tick_at(pilot, 600, [0, 0]).parameters[0].any()
    assert "has waited 599 s" in pilot.reference.notices[0].text


def test_a_solve_is_cut_short_only_once_commands_are_live():
    pilot = pilot_for("cartpole")
    pilot.longest_solve = 1e-9
    assert tick_at(pilot, 1, [0, 3, 0, 0]).status == "converged"
    assert tick_at(pilot, 1.05, [1, 1, 0, 0]).status == "time_limit"
