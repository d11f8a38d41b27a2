"""Seeded sequences of events. `python -m benchmarks.safety` runs many more."""

from itertools import product
from pathlib import Path

import pytest
from bag_making import messages_of, write_bag

from benchmarks.mujoco_arm import Bench, Flaws
from benchmarks.mujoco_servo import SERVOS
from benchmarks.safety import Trial

pytestmark = pytest.mark.slow


def replayed(bench, pcmpc):
    found = pcmpc.json("replay", write_bag(Path("bag"), messages_of(bench.pilot, bench.ticks)))
    return found["max_input_difference"], found["warnings"]


@pytest.mark.parametrize(
    ("interface", "seed"), [*product(["effort"], range(8)), *product(SERVOS, range(3))]
)
def test_no_joint_rushes_a_stopped_arm_stays_put_and_the_bag_replays(interface, seed, pcmpc):
    trial = Trial(seed, interface=interface)
    assert trial.run().breaches == []
    assert replayed(trial.bench, pcmpc) == (0, [])


@pytest.mark.parametrize(
    "settings",
    [{}, {"offset_free": True}, {"actuator_delay": 0.01}, {"measurement_noise": [0.02]}],
    ids=["plain", "offset_free", "a delay", "a filter"],
)
def test_an_arm_with_stated_friction_replays_through_a_gap(settings, pcmpc):
    bench = Bench(Flaws(rotor=0.03, friction=0.1), **settings)
    for joint in bench.joints:
        bench.pilot.tune({f"{joint}.friction": 0.3, f"{joint}.rotor_inertia": 0.03})
    bench.run(0.5)
    bench.move(0.3, 2)
    for bench.is_heard, seconds in ((True, 0.8), (False, 0.33), (True, 0.5), (False, 0.7)):
        bench.run(seconds)
    assert replayed(bench, pcmpc) == (0, [])
