"""No setting, and no slip in one, sends an arm one quantity as another."""

from pathlib import Path

import pytest
from urdfs import control_tag, two_links, urdf

from pcmpc_ros import PcmpcError
from pcmpc_ros.ros.start.session import Session
from pcmpc_ros.scenario.scenario import Scenario

pytestmark = pytest.mark.usefixtures("workdir")


def scenario(lines="", tag="", model="leg.urdf"):
    Path("leg.urdf").write_text(urdf(*two_links(), tag))
    shared = "".join(f"    {line}\n" for line in f"period: 0.01; {lines}".split("; ") if line)
    own = f"/**/pcmpc_controller:\n  ros__parameters:\n    model: {model}\n"
    Path("leg.yaml").write_text(f"/**:\n  ros__parameters:\n{shared}{own}")
    return Scenario("leg.yaml")


NAMED = "command_type: joint_state; command_fields"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"{NAMED}: [hip/position, knee/position]", "which is no position. Set command_interface"),
        ("command_fields: [hip/position, knee/position]", "which is no position"),
        (f"command_interface: velocity; {NAMED}: [hip/effort, knee/effort]", "is no effort"),
        ("command_fields: [knee, hip]", "The order must be hip.effort, knee.effort"),
        (
            "state_fields: [hip/position, hip/velocity, knee/position, knee/velocity]",
            "has hip/velocity for knee.position",
        ),
        ("parameters: {hip.acceleration.max: 1.0}", "torques would be sent"),
        ("command_type: twist", "cannot go in a twist"),
        ("command_topic: forward_position_controller/commands", "seems to take position"),
        ("command_type: joint_trajectory; command_interface: effort", "sends positions"),
        ("command_interface: position; safe_input: [0.0, 0.0]", "a stop ramps down"),
        ("command_interface: velocity; trigger: state", "even pace"),
        ("command_type: joint_trajectory; state_age_from: arrival", "needs our clock"),
        ("command_interface: positon", "Did you mean 'position'"),
        ("comand_interface: position", "Did you mean 'command_interface'"),
        ("command_interfaces: [position]", "Did you mean 'command_interface'"),
        ("driver_cancel_gravity: true", "Did you mean 'driver_cancels_gravity'"),
        ("driver_cancels_gravity: ture", "must be true or false"),
        ("locked_joint: [knee]", "Did you mean 'locked_joints'"),
        ("hip.velocity.max: 0.5", "must stand under `parameters:`"),
    ],
)
def test_an_arms_file_is_refused(lines, message):
    with pytest.raises(PcmpcError, match=message):
        scenario(lines)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("command_interface: position", "only a URDF's tracking problem"),
        ("driver_cancels_gravity: true", "only for a URDF"),
        ("max_folowing_error: 0.1", "Did you mean 'max_following_error'"),
        ("watchdog_timout: 0.1", "Did you mean 'watchdog_timeout'"),
    ],
)
def test_another_models_file_is_refused(lines, message):
    with pytest.raises(PcmpcError, match=message):
        scenario(lines, model="friction")


def test_ros2_controls_own_parameters_may_share_the_section():
    with pytest.warns(UserWarning, match="no pcmpc node uses"):
        found = scenario("command_interfaces: [effort]; state_interfaces: [position]")
    assert found.problem.input_names == ("hip.effort", "knee.effort")


def test_a_driver_may_know_the_joints_by_other_names():
    found = scenario(f"command_interface: position; {NAMED}: [a/position, b/position]")
    assert found.controller.command_fields == ("a/position", "b/position")


def test_the_settings_are_held_against_the_tag():
    tag = control_tag(hip="position velocity", knee="position")
    assert scenario("command_interface: position", tag).problem.input_names[0] == "hip.acceleration"
    with pytest.raises(PcmpcError, match=r"offers no velocity command for knee\. Set .* position"):
        scenario("command_interface: velocity", tag)
    with pytest.raises(PcmpcError, match="offers no effort command for hip, knee"):
        scenario("command_interface: effort", tag)
    assert (
        len(scenario("command_interface: velocity; locked_joints: [knee]", tag).problem.inputs) == 1
    )


def test_a_file_that_names_no_interface_is_simulated_but_drives_no_machine():
    with pytest.warns(UserWarning, match="offers no effort command"):
        found = scenario(tag=control_tag(hip="position", knee="position"))
    with pytest.raises(PcmpcError, match="offers no effort command"):
        Session(found, None, "", simulate=False, guard=True)


def test_a_limit_that_overrides_the_limits_file_is_named():
    Path("limits.yaml").write_text("joint_limits: {hip: {max_velocity: 0.3}}")
    lines = "joint_limits_file: limits.yaml; parameters: {hip.velocity.max: 1.0, hip.goal: 0.1}"
    with pytest.warns(UserWarning, match=r"description: hip.velocity.max \(it has 0.3\)$"):
        scenario(lines)


@pytest.mark.parametrize("interface", ["effort", "position"])
@pytest.mark.parametrize("limit", ["hip.position.min: -60.0", "knee.velocity.max: 500.0"])
def test_so_is_one_that_passes_the_urdfs(interface, limit):
    with pytest.warns(UserWarning, match=f"more than the robot's description: {limit[:16]}"):
        scenario(f"command_interface: {interface}; parameters: {{{limit}}}")


@pytest.mark.filterwarnings("error")
def test_but_not_one_that_is_tighter_or_that_the_urdf_lacks():
    limits = {"hip.acceleration.max": 500.0, "hip.velocity.max": 0.1}
    found = scenario(f"command_interface: position; parameters: {limits}")
    assert found.controller.parameters == limits
