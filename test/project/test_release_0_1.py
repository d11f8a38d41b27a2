"""What users wrote or stored with release 0.1 works unchanged. Its bag is in test/bags."""

from pathlib import Path

import pytest
from manual import pages_in, run_examples

STORED = Path(__file__).parent / "release_0_1"
PAGES = pages_in(STORED / "examples.md")
# As that release simulated them.
COSTS = {
    "config/friction.yaml": 12.553853,
    "config/hicks.yaml": 0.555446,
    "config/cartpole.yaml": 44895.386,
    "config/quadrotor.yaml": 3476.6826,
    "config/diffdrive.yaml": 40.931717,
    "plant/plant.yaml": 810.56609,
}
SUMMARY = {
    "method", "backend", "steps", "converged_steps", "statuses", "first_corrections",
    "corrections", "factorizations", "cost", "final_state", "warnings",
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_its_manual_run(page, workdir):
    run_examples(PAGES[page])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("file", COSTS)
def test_its_parameter_and_model_files_give_the_same_runs(pcmpc, file):
    result = pcmpc.json("simulate", STORED / file)
    assert result.keys() >= SUMMARY
    assert result["statuses"] == {"converged": result["steps"]}
    assert result["cost"] == pytest.approx(COSTS[file], rel=2e-3)


def test_its_file_for_a_driver_builds(pcmpc):
    assert pcmpc.json("build", STORED / "config" / "mujoco_cartpole.yaml")["backend"] == "c"
