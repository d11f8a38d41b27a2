"""From a bag of a torque-driven arm in MuJoCo to a model that follows better."""

from pathlib import Path

import numpy as np
import pytest
from bag_making import messages_of, write_bag

from benchmarks.mujoco_arm import START, Bench, Flaws

pytestmark = pytest.mark.slow

FRICTION = np.array([0.8, 0.8, 0.5, 0.1, 0.1, 0.05])
FLAWS = Flaws(
    rotor=np.array([0.2, 0.2, 0.1, 0.03, 0.03, 0.02]), friction=FRICTION, payload=0.3, noise=1e-5
)


def wander(bench, seed, moves):
    """The root mean square of the following error."""
    random = np.random.default_rng(seed)
    bench.run(1)
    first = len(bench.ticks)
    for _ in range(moves):
        goal = START + random.uniform(-0.5, 0.5, 6)
        bench.send((1.5, goal, 0 * goal))
        bench.run(1.5)
    rows = [bench.pilot.problem.definition.table.rows[f"{j}.goal"] for j in bench.joints]
    errors = [tick.measured[:6] - tick.parameters[rows, 0] for tick in bench.ticks[first:]]
    return np.sqrt(np.mean(np.square(errors)))


def test_the_fit_finds_the_payload_and_halves_the_following_error(pcmpc):
    bench = Bench(FLAWS, offset_free=True)
    wander(bench, 0, 8)
    bag = write_bag(Path("bag"), messages_of(bench.pilot, bench.ticks))
    kinds = ("rotor_inertia", "damping", "friction")
    names = ["payload.mass", *(f"{joint}.{kind}" for joint in bench.joints for kind in kinds)]
    found = pcmpc.json("fit", bag, "--parameters", *names)["parameters"]
    assert found["payload.mass"]["value"] == pytest.approx(0.3, rel=0.05)
    fitted = {f"parameters.{n}": e["value"] for n, e in found.items() if e["value"] is not None}
    for offset_free in (False, True):
        before = wander(Bench(FLAWS, offset_free=offset_free), 1, 4)
        after = wander(Bench(FLAWS, offset_free=offset_free, **fitted), 1, 4)
        assert after < before / 2
