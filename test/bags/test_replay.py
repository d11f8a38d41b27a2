"""pcmpc replay, on our own bags and on those that only a driver's topics are in."""

import os
from pathlib import Path

import numpy as np
import pytest
from bag_making import ARRAY, build, header, numbers, run_messages, serialized, write_bag
from helpers import stiff_at_rest

from pcmpc_ros import Controller

TURTLEBOT = os.environ.get("PCMPC_TEST_TURTLEBOT")  # a bag's absolute path


def test_other_settings_can_be_tried_and_the_output_says_what_that_means(pcmpc):
    def retune(pilot, tick):
        if tick.sequence == 20:
            pilot.tune({"position_weight": 500, "target": 0.1})

    bag = write_bag(
        Path("bag"), run_messages("friction", between_ticks=retune, noise=1e-3, steps=50)
    )
    assert pcmpc.json("replay", bag)["max_input_difference"] == 0
    shifted = pcmpc.json("replay", bag, "--set", "method=shift", "--set", "tolerance=1e-6")
    assert 0 < shifted["max_input_difference"] < 1e-2
    assert shifted["corrections"] > shifted["recorded_corrections"]
    pinned = pcmpc.json("replay", bag, "--set", "position_weight=1000")
    assert pinned["max_input_difference"] > 1e-2
    assert pinned["max_difference_time"] > 4
    assert "not a new closed loop" in pcmpc("replay", bag, "--set", "parameters.mass=1")[1]
    assert "Did you mean 'method'" in pcmpc.error("replay", bag, "--set", "metod=pc")


def test_steps_that_ran_out_of_time_and_their_safe_stops_replay_exactly(pcmpc, monkeypatch):
    """The C's clock cannot be set, so there the budget of some steps is over from the start."""
    step, random = Controller.step, np.random.default_rng(0)

    def at_times_too_late(self, *given, **named):
        self.allowance = self.allowance._replace(step_seconds=-1 if random.random() < 0.4 else 1e9)
        return step(self, *given, **named)

    with monkeypatch.context() as patch:
        patch.setattr(Controller, "step", at_times_too_late)
        messages = run_messages(
            "cartpole", time_budget=5, noise=0.2, auto_resume=True, max_failures=2
        )
    bag = write_bag(Path("bag"), messages)
    counts = pcmpc.json("analyze", bag)["event_counts"]
    assert min(counts[kind] for kind in ("solver failure", "safe stop", "control resumed")) > 0
    assert pcmpc.json("replay", bag)["max_input_difference"] == 0


def test_a_bag_cannot_make_replay_run_code(pcmpc):
    Path("trap.py").write_text("open('sprung', 'w')")

    def name_the_trap(description):
        description["settings"]["model"] = "trap.py:problem"

    bag = write_bag(Path("bag"), run_messages("friction", name_the_trap, steps=3))
    assert "--model" in pcmpc.error("replay", bag)
    assert pcmpc.json("analyze", bag)["steps"] == 3
    assert pcmpc.json("replay", bag, "--model", "friction")["max_input_difference"] == 0
    assert not Path("sprung").exists()


def test_another_model_gets_a_warning_or_if_it_cannot_fit_an_error(pcmpc):
    bag = write_bag(Path("bag"), run_messages("friction", steps=3))
    assert "model differs" in pcmpc.json("replay", bag, "--model", "hicks")["warnings"][0]
    assert "has 2 states, but the model has 4" in pcmpc.error("replay", bag, "--model", "cartpole")


@stiff_at_rest
def test_a_drivers_bag_is_sampled_at_the_period_with_its_gaps_and_references(pcmpc):
    def state(time):
        arrays = {"position": np.array([9.0, time - 50]), "velocity": np.zeros(2)}
        message = build(
            "sensor_msgs/msg/JointState", header=header(time), name=["a", "mass"], **arrays
        )
        return "/joint_states", message.__msgtype__, serialized(message)

    messages = [state(50 + 0.05 * k) for k in range(21)]
    messages += [("/reference", ARRAY, numbers([2.0])), ("/command", ARRAY, numbers([0.5]))]
    messages += [state(1e6 + 0.05 * k) for k in range(9)]
    arguments = [
        write_bag(Path("bag"), messages),
        "--scenario",
        "friction",
        "--topic",
        "state=joint_states",
    ]
    summary = pcmpc.json("analyze", *arguments, "--csv", "ticks.csv")
    table = np.genfromtxt("ticks.csv", delimiter=",", skip_header=1, usecols=(0, 1, 3))
    np.testing.assert_allclose(table[:6, :2], np.outer(0.2 * np.arange(6), [1, 1]), atol=1e-9)
    assert (table[-1, 2], summary["reference_messages"]) == (0.5, 1)
    assert summary["event_counts"] == {"gap in the states": 1, "parameter change": 1}
    assert pcmpc.json("replay", *arguments)["steps"] == summary["steps"] == 13
    assert "Its topics: /command, /joint_states, /reference" in pcmpc.error(
        "analyze", *arguments[:3]
    )
    assert "state_type is nav_msgs" in pcmpc.error("analyze", *arguments, "--scenario", "diffdrive")


@pytest.mark.parametrize(
    ("stamps", "events"),
    [
        ([0] * 5 + [0.1 * k for k in range(1, 17)], {}),
        ([50 + 0.1 * k if k % 3 else 0 for k in range(21)], {}),
        (
            [50 + 0.1 * k for k in range(11)] + [1 + 0.1 * k for k in range(11)],
            {"gap in the states": 1},
        ),
    ],
)
def test_zero_stamps_and_a_restarted_clock_leave_the_duration_right(pcmpc, stamps, events):
    arrays = {"name": ["mass"], "position": np.zeros(1), "velocity": np.zeros(1)}
    states = [build("sensor_msgs/msg/JointState", header=header(each), **arrays) for each in stamps]
    messages = [("/state", each.__msgtype__, serialized(each)) for each in states]
    bag = write_bag(Path("bag"), messages, spacing=10**8, start=18 * 10**17)
    summary = pcmpc.json("analyze", bag, "--scenario", "friction")
    assert (summary["duration"], summary["event_counts"]) == (pytest.approx(2), events)


@pytest.mark.skipif(not TURTLEBOT, reason="needs PCMPC_TEST_TURTLEBOT to name the TurtleBot3 bag")
def test_a_turtlebots_bag(pcmpc):
    arguments = [
        TURTLEBOT,
        "--scenario",
        "diffdrive",
        "--topic",
        "state=/odom",
        "--topic",
        "command=/cmd_vel",
    ]
    summary = pcmpc.json("analyze", *arguments)
    assert (summary["state_messages"], summary["duration"]) == (
        543,
        pytest.approx(18.43, abs=0.005),
    )
    ends = [summary[end][axis] for end in ("first_state", "last_state") for axis in "xy"]
    assert ends == pytest.approx([-1.9966, -0.5, 1.6257, 0.4177], abs=1e-4)
    replayed = pcmpc.json("replay", *arguments)
    assert replayed["steps"] == summary["steps"] == 186
    assert 0 < replayed["max_input_difference"] < 3


@stiff_at_rest
def test_a_drivers_bag_with_several_sensors_goes_through_the_filter(pcmpc):
    sensors = "{speed: {type: float, measured: velocity}}"
    Path("two.yaml").write_text(
        f"/**:\n  ros__parameters: {{model: friction, sensors: {sensors}}}\n"
    )
    messages = []
    for step in range(1, 21):
        joints = {"header": header(step / 10), "name": ["position"], "position": np.array([0.7])}
        for topic, message in (
            ("/speed", build("std_msgs/msg/Float64")),
            ("/state", build("sensor_msgs/msg/JointState", **joints)),
        ):
            messages.append((topic, message.__msgtype__, serialized(message)))
    arguments = [write_bag(Path("bag"), messages), "--scenario", "two.yaml"]
    last = pcmpc.json("analyze", *arguments)["last_state"]
    assert last == pytest.approx({"position": 0.7, "velocity": 0})
    assert pcmpc.json("replay", *arguments)["statuses"]["converged"] >= 8
