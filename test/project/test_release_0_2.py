"""What users stored with release 0.2 works unchanged. Never record these bags anew."""

from hashlib import sha256
from pathlib import Path

import pytest
from helpers import ROOT
from manual import pages_in, run_examples

STORED = Path(__file__).parent / "release_0_2"
PAGES = pages_in(STORED / "examples.md")
# As that release simulated them. Its other files are the same as 0.1's.
COSTS = {"config/friction.yaml": 12.553853, "config/hicks.yaml": 0.555447}
ARMS_GOAL = [0.8, 0.7, 0.9, 0.5, 1.0, -0.6]
# The SHA-256 of its example programs and their files, which other tests run where they stand.
EXAMPLES = {
    "arm_circle/circle.py": "537737b3e3cdaf4e",
    "mujoco_arm/arm.yaml": "65314c677f831f23",
    "mujoco_arm/driver.py": "8591e9b03c598608",
    "mujoco_cartpole/cartpole.xml": "be09500070d50918",
    "mujoco_cartpole/cartpole.yaml": "cc67bfaa60686a7f",
    "mujoco_cartpole/driver.py": "32588b94f15cf4b8",
    "mujoco_cartpole/encoders.yaml": "7cb4e6b354a5d80b",
}


@pytest.mark.slow
@pytest.mark.parametrize("bag", ["arm", "arm_offset_free"])
def test_an_arms_bag_replays_and_its_model_is_known(pcmpc, bag):
    replayed = pcmpc.json("replay", STORED / bag)
    assert (replayed["statuses"], replayed["warnings"]) == ({"converged": 12}, [])
    assert replayed["max_input_difference"] < 1e-3
    assert pcmpc.json("analyze", STORED / bag)["prediction_error"]["source"] == "model"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_its_manual_run(page, workdir):
    run_examples(PAGES[page])


@pytest.mark.parametrize("file", EXAMPLES)
def test_its_examples_are_still_the_ones_that_are_tested(file):
    digest = sha256((ROOT / "examples" / file).read_bytes()).hexdigest()
    assert digest.startswith(EXAMPLES[file]), "store and test 0.2's copy before you change it"


@pytest.mark.parametrize("file", COSTS)
def test_its_parameter_files_give_the_same_runs(pcmpc, file):
    assert pcmpc.json("simulate", STORED / file)["cost"] == pytest.approx(COSTS[file], rel=2e-3)


@pytest.mark.slow
def test_its_arm_reaches_the_same_goal(pcmpc):
    result = pcmpc.json("simulate", STORED / "config" / "arm.yaml")
    assert (result["statuses"], result["warnings"]) == ({"converged": 120}, [])
    assert list(result["final_state"].values())[:6] == pytest.approx(ARMS_GOAL, abs=1e-3)


def test_what_it_wrote_for_a_urdf_reaches_a_goal(pcmpc):
    """Only the URDF's path, which was absolute, has been changed."""
    result = pcmpc.json("simulate", STORED / "leg" / "leg.yaml", "--set", "knee.goal=0.5")
    assert (result["statuses"], result["warnings"]) == ({"converged": 300}, [])
    assert result["final_state"]["knee.position"] == pytest.approx(0.5, abs=1e-3)
