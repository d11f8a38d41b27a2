"""Descriptions as makers ship them: with arguments, in packages, and with limits beside them."""

import math
from pathlib import Path

import pytest
from urdfs import joint, link, robot_from, two_links, urdf

from pcmpc_ros import PcmpcError, Robot, simulate
from pcmpc_ros.problem.evaluation import PointModel

pytestmark = pytest.mark.usefixtures("workdir")
XACRO = '<robot xmlns:xacro="http://ros.org/wiki/xacro"'


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text.replace("<robot", XACRO))


def arm_that_includes_its_parts():
    mesh = '<link name="a"><visual><mesh filename="$(find only_meshes)/a.stl"/></visual></link>'
    include = '<xacro:include filename="$(find parts)/urdf/parts.xacro"/>'
    write("ws/src/arm/urdf/arm.xacro", urdf(mesh, include))
    return "ws/src/arm/urdf/arm.xacro"


def parts(effort):
    return urdf(link("b"), joint("j", "a", "b", effort=effort))


def top_effort(*arguments, **options):
    robot = Robot.from_urdf(*arguments, **options)
    return robot.bounds[robot.efforts[0]][1]


def test_a_xacro_gets_its_arguments():
    write("arm.xacro", urdf(link("a"), link("b"), joint("j", "a", "b", effort="$(arg most)")))
    assert top_effort("arm.xacro", xacro_arguments={"most": 7}) == 7
    with pytest.raises(PcmpcError, match=r"Give it as most:=value"):
        Robot.from_urdf("arm.xacro")
    with pytest.warns(UserWarning, match="no xacro argument 'least'"):
        Robot.from_urdf("arm.xacro", xacro_arguments={"most": 7, "least": 1})


@pytest.mark.parametrize("inside", ["urdf", "description/urdf"])
def test_a_package_is_found_in_the_sources_nearby(inside, monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    arm = arm_that_includes_its_parts()
    with pytest.raises(PcmpcError, match="the package 'parts' is in no sourced workspace"):
        Robot.from_urdf(arm)
    write("ws/src/vendor/Parts-Repo/package.xml", "<package><name>parts</name></package>")
    write(f"ws/src/vendor/Parts-Repo/{inside}/parts.xacro", parts(3))
    assert top_effort(arm) == 3


def test_a_sourced_package_comes_first_and_can_be_named(monkeypatch, workdir):
    write("ws/src/parts/package.xml", "<package><name>parts</name></package>")
    write("ws/src/parts/urdf/parts.xacro", parts(3))
    write("opt/share/ament_index/resource_index/packages/parts", "")
    write("opt/share/parts/urdf/parts.xacro", parts(5))
    write("opt/share/parts/whole.urdf", urdf(*two_links()))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(workdir / "opt"))
    assert top_effort(arm_that_includes_its_parts()) == 5
    assert top_effort("package://parts/whole.urdf") == 20


def test_a_joint_is_locked_inside_its_limits():
    bent = [each.replace('lower="-2"', 'lower="0.5"') for each in two_links()]

    def height(locked):
        robot = robot_from(*bent, locked=locked)
        return float(robot.position_of("c")[2].doit())

    assert height(["hip"]) == pytest.approx(0.3 + 0.3 * math.cos(0.5))
    assert height(["hip=1"]) == height({"hip": 1}) == pytest.approx(0.3 + 0.3 * math.cos(1))
    with pytest.raises(PcmpcError, match=r"cannot be locked at 0, outside its limits \[0.5, 2\]"):
        height({"hip": 0})
    with pytest.raises(PcmpcError, match="must be a number, not 'up'"):
        height(["hip=up"])


def test_moveits_limits_replace_the_urdfs():
    write("leg.urdf", urdf(*two_links()))
    write(
        "limits.yaml",
        """joint_limits:
          hip: {has_velocity_limits: true, max_velocity: 1e0, max_position: !degrees 90}
          knee: {has_velocity_limits: false, max_velocity: 0,
                 has_acceleration_limits: true, max_acceleration: 0.7}""",
    )
    robot = Robot.from_urdf("leg.urdf", joint_limits="limits.yaml")
    values = robot.tracking_problem(interface="position").parameters
    kinds = ("position.max", "velocity.max", "acceleration.max")
    assert [values[f"hip.{kind}"] for kind in kinds] == [math.pi / 2, 1, 2]
    assert [values[f"knee.{kind}"] for kind in kinds] == [2, 3, 0.7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hip: 1", "it needs `joint_limits:`"),
        ("joint_limits: {left_hip: {}}", "none of the URDF's joints"),
        ("joint_limits: {hip: {max_velocity: -1}}", "max_velocity of hip must be above zero"),
        ("joint_limits: !!python/name:os.system", "not valid YAML"),
    ],
)
def test_a_bad_file_of_limits_is_named(text, message):
    write("leg.urdf", urdf(*two_links()))
    write("limits.yaml", text)
    with pytest.raises(PcmpcError, match=f"limits.yaml: .*{message}"):
        Robot.from_urdf("leg.urdf", joint_limits="limits.yaml")


def test_positions_need_no_inertias_and_a_lowered_speed_holds_both_ways():
    robot = robot_from('<link name="a"/><link name="b"/>', joint("j", "a", "b"))
    with pytest.raises(PcmpcError, match="Give the link 'b' a valid <inertial>, or lock"):
        robot.tracking_problem()
    problem = robot.tracking_problem(interface="position")
    assert problem.parameters["j.acceleration.max"] == 6
    table = problem.definition.table.changed({"j.velocity.max": 0.5})
    assert table.limits[:2, 1, 0].tolist() == [-0.5, 0.5]
    run = simulate(problem, [1.9, 0], 200)
    assert run.states[:, 0].min() > -1e-3
    assert run.final_state == pytest.approx([0, 0], abs=1e-3)


def test_friction_and_a_payload_are_parameters_of_the_dynamics():
    rough = [each.replace("<dynamics", '<dynamics friction="0.2"') for each in two_links()]
    problem = robot_from(*rough, locked=["hip"]).tracking_problem()
    assert problem.parameters["knee.friction"] == 0.2

    def acceleration(angle, speed, values):
        table = problem.definition.table.changed(values)
        return PointModel(problem).dynamics([angle, speed], [1.0], table.values[:, 0])[1]

    inertia = 0.03 + 0.1**2
    assert [acceleration(0, v, {}) * inertia for v in (-1, 0, 1)] == pytest.approx([1.2, 1, 0.8])
    loaded = {"payload.mass": 2, "payload.z": 0.5}
    for share, moment in ((0, 0.1 + 2 * 0.5), (1, 2 * 0.5)):
        assert acceleration(1, 0, {**loaded, "driver.gravity_share": share}) == pytest.approx(
            (1 + 9.81 * moment * math.sin(1)) / (inertia + 2 * 0.5**2)
        )
