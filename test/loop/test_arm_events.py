"""Seeded sequences of events. `python -m benchmarks.safety` runs many more."""

from itertools import product
from pathlib import Path

import pytest
from bag_making import messages_of, write_bag

from benchmarks.mujoco_servo import SERVOS
from benchmarks.safety import Trial

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("interface", "seed"), [*product(["effort"], range(8)), *product(SERVOS, range(3))]
)
def test_no_joint_rushes_a_stopped_arm_stays_put_and_the_bag_replays(interface, seed, pcmpc):
    trial = Trial(seed, interface=interface)
    assert trial.run().breaches == []
    bag = write_bag(Path("bag"), messages_of(trial.bench.pilot, trial.bench.ticks))
    replayed = pcmpc.json("replay", bag)
    assert (replayed["max_input_difference"], replayed["warnings"]) == (0, [])
