"""A driver that cancels gravity, against MuJoCo, with the setting right and wrong."""

import numpy as np
import pytest

from benchmarks.mujoco_arm import START, Bench, Flaws
from pcmpc_ros import PcmpcError
from pcmpc_ros.loop.tick import Stop

REAL = {"rotor": 0.02, "friction": np.array([0.5, 0.5, 0.3, 0.1, 0.1, 0.05]), "delay": 1}
pytestmark = pytest.mark.slow
BOTH = pytest.mark.parametrize("cancels", [False, True])


def test_torques_leave_out_the_links_weight_but_not_a_payloads():
    settings = {"driver_cancels_gravity": True, "parameters.payload.mass": 1.0}
    bench = Bench(Flaws(cancels_gravity=True, payload=1.0), **settings)
    assert bench.run(0.5) < 1e-3
    goal = bench.move([0.5, 0.3, -0.4, 0.3, -0.3, 0.3], 1.5)
    bench.run(2)
    assert bench.positions == pytest.approx(goal, abs=1e-3)
    bench.deactivate()
    assert bench.run(0.3) < 0.02
    assert bench.warnings == []


@BOTH
@pytest.mark.parametrize(
    "flaws", [{}, {**REAL, "noise": 1e-4, "masses": 1.1}], ids=["true", "real"]
)
def test_a_wrong_setting_is_named_and_the_arm_is_only_held(cancels, flaws):
    bench = Bench(Flaws(cancels_gravity=cancels, **flaws), driver_cancels_gravity=not cancels)
    bench.is_braked = True
    bench.run(0.2)
    assert bench.warnings == []
    bench.is_braked = False
    bench.run(1)
    assert f"driver_cancels_gravity: {str(cancels).lower()}" in bench.warnings[0]
    for _ in range(2):  # nor does an activation make it right
        assert bench.pilot.stop is Stop.WRONG_GRAVITY
        with pytest.raises(PcmpcError, match="stopped"):
            bench.move(0.1, 1)
        assert bench.run(0.5) < 0.05
        bench.deactivate()
        assert bench.run(0.2) < 0.1
        bench.pilot.resume()
        bench.run(0.3)
    assert np.abs(bench.positions - START).max() < 0.2


@BOTH
@pytest.mark.parametrize("flaws", [{"payload": 2.0}, {"masses": 1.3}, {"masses": 0.7}, REAL])
def test_other_faults_of_the_model_are_not_taken_for_it(cancels, flaws):
    bench = Bench(Flaws(cancels_gravity=cancels, **flaws), driver_cancels_gravity=cancels)
    bench.run(1)
    bench.move([0, 0.4, 0.4, 0, 0, 0], 1)
    bench.run(1.2)
    assert bench.pilot.stop is not Stop.WRONG_GRAVITY
