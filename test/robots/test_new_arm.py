"""pcmpc new --urdf: the interface that it chooses, and the joints that it locks."""

import shutil
from pathlib import Path

import pytest
import yaml
from bag_making import run_messages, write_bag
from urdfs import control_tag, joint, link, two_links, urdf

from pcmpc_ros.scenario.scenario import Scenario

ALL = "position velocity effort"


def new(pcmpc, *options, **offered):
    finger = link("d"), joint("finger", "c", "d", "prismatic")
    Path("ws/robot").mkdir(parents=True)
    Path("ws/robot/leg.urdf").write_text(urdf(*two_links(), *finger, control_tag(**offered)))
    return pcmpc.json("new", "ws/leg", "--urdf", Path("ws/robot/leg.urdf").absolute(), *options)


@pytest.mark.parametrize(
    ("offered", "options", "interface", "controller"),
    [
        (ALL, (), "trajectory", "joint_trajectory_controller"),
        ("velocity effort", (), "velocity", "velocity_controller"),
        ("effort", (), "effort", "effort_controller"),
        (ALL, ("--interface", "position"), "position", "position_controller"),
    ],
)
def test_it_takes_the_safest_interface_and_locks_what_lacks_it(
    pcmpc, offered, options, interface, controller
):
    made = new(pcmpc, *options, hip=offered, knee=offered)
    assert (made["interface"], made["locked_joints"]) == (interface, ["finger"])
    shutil.move("ws", "elsewhere")
    assert not any(str(Path.cwd()) in file.read_text() for file in Path("elsewhere/leg").iterdir())
    driver = yaml.safe_load(Path("elsewhere/leg/leg_controllers.yaml").read_text())
    assert driver[controller]["ros__parameters"]["joints"] == ["hip", "knee"]
    scenario = Scenario("elsewhere/leg/leg.yaml")
    assert scenario.controller.command_topic.startswith(f"{controller}/")
    limits = scenario.problem.definition.table.changed(scenario.controller.parameters).limits
    assert limits[:2, 2:4, 0].tolist() == [[-1, -1], [1, 1]]
    run = pcmpc.json("simulate", "elsewhere/leg/leg.yaml", "--set", "knee.goal=1.2")
    assert (run["final_state"]["knee.position"], run["warnings"]) == (
        pytest.approx(1.2, abs=1e-3),
        [],
    )


def test_it_says_how_to_choose_otherwise_and_takes_locks(pcmpc):
    made = new(pcmpc, "--lock", "knee=0.5", hip=ALL, knee=ALL, finger="position")
    assert made["locked_joints"] == ["knee=0.5"]
    assert "--interface effort" in " ".join(made["notes"])
    assert Scenario("ws/leg/leg.yaml").problem.input_names == (
        "hip.acceleration",
        "finger.acceleration",
    )


def test_an_interface_that_only_the_gripper_has_is_not_chosen(pcmpc):
    made = new(pcmpc, hip="effort", knee="effort", finger="position")
    assert (made["interface"], made["locked_joints"]) == ("effort", ["finger"])


def test_an_interface_that_is_not_on_offer_makes_no_folder(pcmpc):
    Path("leg.urdf").write_text(urdf(*two_links(), control_tag(hip="position", knee="position")))
    error = pcmpc.error("new", "leg", "--urdf", "leg.urdf", "--interface", "effort")
    assert "It allows: trajectory, position" in error
    assert not Path("leg").exists()


def test_a_bag_holds_its_arms_model_and_no_drivers_address(pcmpc):
    text = urdf(*two_links(), control_tag(hip="$(arg kind)", knee="position"))
    text = text.replace('"$(arg"/><command_interface name="kind)"', '"$(arg kind)"')
    Path("leg.xacro").write_text(text)
    pcmpc.json("new", "leg", "--urdf", "leg.xacro", "--xacro-arguments", "kind:=position")
    messages = run_messages("leg/leg.yaml", steps=30, **{"hip.goal": 0.3})
    Path("leg.xacro").unlink()
    replayed = pcmpc.json("replay", write_bag(Path("bag"), messages))
    assert (replayed["max_input_difference"], replayed["warnings"]) == (0, [])
    assert b"192.0.2.1" not in messages[0][2]
