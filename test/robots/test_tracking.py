"""A URDF's tracking problem in closed loop, and the files that set it up."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT
from urdfs import joint, link, robot_from, two_links, urdf

from pcmpc_ros import Controller, simulate
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

pytestmark = [pytest.mark.usefixtures("workdir"), pytest.mark.slow]


@pytest.mark.parametrize(
    ("mass", "damping", "integrator"), [(0.1, 0, "rk4"), (100, 0, "rk4"), (0.2, 3, "implicit")]
)
def test_the_defaults_reach_a_goal_whatever_the_arm_weighs(mass, damping, integrator, backend):
    problem = robot_from(*two_links(mass, damping)).tracking_problem(0.02, 10)
    assert problem.integrator == integrator
    controller = Controller(problem, backend=backend)
    controller.set_parameters({"hip.goal": 0.8, "knee.goal": -0.5})
    run = simulate(controller, [0, 0, 0, 0], 70, plant="accurate")
    assert {str(step.status) for step in run.steps} == {"converged"}
    assert run.final_state[:2] == pytest.approx([0.8, -0.5], abs=2e-3)
    assert np.abs(run.states[:, 2:]).max() <= 3.01


@pytest.mark.parametrize("changes", [{}, {"reference_type": "array"}])
def test_new_files_hold_the_arm_where_it_is_and_a_stop_bears_its_weight(pcmpc, changes):
    Path("my arm: #1.urdf").write_text(urdf(*two_links()))
    pcmpc.json("new", "leg", "--urdf", "my arm: #1.urdf")
    driver = yaml.safe_load(Path("leg/leg_controllers.yaml").read_text())
    assert driver["effort_controller"]["ros__parameters"]["joints"] == ["hip", "knee"]
    scenario = Scenario("leg/leg.yaml", {"initial_state": [1.0, 0.5, 0, 0], "steps": 20, **changes})
    assert scenario.controller.state_fields[1:3] == ("knee/position", "hip/velocity")
    pilot = Pilot(scenario.problem, scenario.controller)
    run = simulate_pilot(pilot, scenario.simulator)
    assert run.final_state == pytest.approx([1.0, 0.5, 0, 0], abs=1e-6)
    knee = -0.981 * np.sin(1.5)
    assert pilot.halt(0, Stop.STALE_STATE).input == pytest.approx([knee - 3.924 * np.sin(1), knee])


def test_parameters_set_the_period_the_horizon_and_the_locked_joints(pcmpc):
    Path("leg.urdf").write_text(urdf(*two_links()))
    pcmpc.json("new", "leg", "--urdf", "leg.urdf")
    scenario = Scenario("leg/leg.yaml", {"period": 0.05, "horizon": 7, "locked_joints": ["hip"]})
    problem = scenario.problem
    assert (problem.sample_time, problem.horizon, problem.input_names) == (
        0.05,
        7,
        ("knee.effort",),
    )
    assert scenario.simulator.initial_state == (0, 0)


def test_new_sets_up_poses_for_a_tool_that_exists(pcmpc):
    Path("leg.urdf").write_text(urdf(*two_links()))
    assert "'toe'" in pcmpc.error("new", "leg", "--urdf", "leg.urdf", "--tool", "toe")
    pcmpc.json("new", "leg", "--urdf", "leg.urdf", "--tool", "c")
    made = Scenario("leg/leg.yaml").controller
    assert (made.tool_link, made.reference_type, made.reference_topic) == ("c", "pose", "tool_pose")


def test_a_bad_urdf_makes_no_folder(pcmpc):
    assert "cannot read it" in pcmpc.error("new", "leg", "--urdf", "missing.urdf")
    assert not Path("leg").exists()


def test_the_tool_follows_the_circle_and_keeps_clear_of_the_sphere():
    example = runpy.run_path(str(ROOT / "examples" / "arm_circle" / "circle.py"))
    run = example["lap"]()
    assert {str(step.status) for step in run.steps} == {"converged"}
    tool, phase = example["place_of"]("tool0", run.states), run.states[:, -1]
    from_sphere = np.linalg.norm(tool - example["SPHERE"], axis=1)
    assert from_sphere.min() == pytest.approx(example["CLEARANCE"], abs=1e-4)
    circle = example["CENTRE"] + 0.15 * np.transpose([0 * phase, np.sin(phase), np.cos(phase)])
    assert np.linalg.norm(tool - circle, axis=1)[phase > 3].max() < 0.005


def test_a_rotor_and_damping_are_parameters_of_the_dynamics():
    robot = robot_from(*two_links(damping=0.3), locked=["hip"])
    problem = robot.tracking_problem()
    assert problem.parameters["knee.damping"] == 0.3

    def acceleration(speed, **values):
        table = problem.definition.table.changed({f"knee.{n}": v for n, v in values.items()})
        return PointModel(problem).dynamics([0, speed], [1.0], table.values[:, 0])[1]

    inertia = 1 / acceleration(0)
    assert acceleration(2, rotor_inertia=0.5, damping=0.1) == pytest.approx(0.8 / (inertia + 0.5))


@pytest.mark.parametrize("code", [0x2028, 0x2029, 0x85, 0xFEFF, 0x7F, 0x1F600])
def test_a_joints_name_stays_text_in_the_new_files(pcmpc, code):
    name = f"hip{chr(code)}    model: trap.py:problem #"
    written = name.replace(chr(code), f"&#{code};")
    text = urdf(*two_links()).replace('"hip"', f'"{written}"')
    Path("leg.urdf").write_text(text)
    pcmpc.json("new", "leg", "--urdf", "leg.urdf")
    driver = yaml.safe_load(Path("leg/leg_controllers.yaml").read_text())
    assert driver["effort_controller"]["ros__parameters"]["joints"] == [name, "knee"]
    assert Scenario("leg/leg.yaml").problem.input_names[0] == f"{name}.effort"


def test_the_plan_swings_no_heavy_joint_to_turn_a_light_one():
    upright, tilted = '<axis xyz="0 0 1"/>', '<origin xyz="0.5 0 0"/><axis xyz="0 0 1"/>'
    tip = '<link name="c"><inertial><origin xyz="0.005 0 0"/><mass value="0.6"/>'
    tip += '<inertia ixx="1e-4" iyy="1e-4" izz="1e-4" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    parts = [link("a", 1), link("b", 3), tip, joint("hip", "a", "b", extra=upright)]
    controller = Controller(
        robot_from(*parts, joint("tip", "b", "c", extra=tilted)).tracking_problem(), tolerance=1e-8
    )
    controller.set_parameters({"tip.goal": 1.75})
    controller.step([0, 1.5, 0, 0])
    speeds = np.abs(controller.plan()[0][:, 2:]).max(axis=0)
    assert speeds[0] < 0.03 * speeds[1]
