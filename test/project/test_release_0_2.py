"""What users stored with release 0.2 works unchanged. Never record these bags anew."""

from pathlib import Path

import pytest

STORED = Path(__file__).parent / "release_0_2"


@pytest.mark.slow
@pytest.mark.parametrize("bag", ["arm", "arm_offset_free"])
def test_an_arms_bag_replays_and_its_model_is_known(pcmpc, bag):
    replayed = pcmpc.json("replay", STORED / bag)
    assert (replayed["statuses"], replayed["warnings"]) == ({"converged": 12}, [])
    assert replayed["max_input_difference"] < 1e-3
    assert pcmpc.json("analyze", STORED / bag)["prediction_error"]["source"] == "model"
