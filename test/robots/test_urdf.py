"""Reading a URDF or a xacro, and naming what is wrong in one."""

import re
from pathlib import Path

import pytest
from urdfs import joint, link, robot_from, two_links, urdf

from pcmpc_ros import PcmpcError, Robot

pytestmark = pytest.mark.usefixtures("workdir")

A, B, C, AB = link("a"), link("b"), link("c"), joint("ab", "a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<robot>\n<link></robot>", "not valid XML: mismatched tag: line 2"),
        ("", "not valid XML"),
        ("<sdf/>", "its root is <sdf>"),
        ('<!DOCTYPE r [<!ENTITY a "aa">]><robot>&a;</robot>', "declares the XML entity 'a'"),
        pytest.param(urdf(" " * 10_000_001), "larger than the limit", id="large"),
        (urdf("<xacro:arm/>"), "end its name with .xacro"),
        (urdf(A), "no joint that moves"),
        (urdf(A, A), "two links named 'a'"),
        (urdf(A, AB), "joint 'ab': unknown link 'b'"),
        (urdf(A, B, C, AB), "'a' and 'c' are not connected"),
        (urdf(A, B, joint("free", "a", "b", "floating")), "'free' is floating"),
        (urdf(A, B, joint("j", "a", "b", "revolut")), "Did you mean 'revolute'?"),
        (urdf(A, '<link name="b"/>', AB), "Give the link 'b' a valid <inertial>, or lock"),
        (urdf(A, link("b", -1), AB), "link 'b': its mass"),
        (urdf(A, link("b", centre="0 0"), AB), "xyz in <origin> must be 3 finite numbers"),
        (urdf(A, link("b", centre="0 0 nan"), AB), "xyz in <origin> must be 3 finite numbers"),
        (urdf(A, B, joint("j", "a", "b", extra='<axis xyz="0 0 0"/>')), "'j': its <axis> is zero"),
        (urdf(A, B, C, AB, joint("ac", "a", "c"), joint("bc", "b", "c")), "'ac' and 'bc', which"),
        (urdf(A, B, AB, joint("ba", "b", "a")), "'ab', 'ba' make a loop"),
        (urdf(A, B, joint("j", "a", "b", extra='<mimic joint="j"/>')), "'j' mimics itself"),
    ],
)
def test_a_bad_file_gets_one_message_that_names_the_element(text, message):
    Path("bad.urdf").write_text(text)
    with pytest.raises(PcmpcError, match=f"^bad.urdf: .*{re.escape(message)}"):
        Robot.from_urdf("bad.urdf").tracking_problem()


def test_a_wrong_name_gets_the_likeliest_one():
    with pytest.raises(PcmpcError, match="Did you mean 'knee'"):
        robot_from(*two_links(), locked=["kne"])
    with pytest.raises(PcmpcError, match="unknown link 'tool'"):
        robot_from(*two_links()).position_of("tool")


def test_parents_come_first_and_a_limit_of_zero_is_none():
    mesh = '<link name="a"><visual><geometry><mesh filename="no.stl"/></geometry></visual></link>'
    robot = robot_from(joint("bc", "b", "c", "continuous", effort=0), C, B, AB, mesh)
    assert robot.joint_names == ["ab", "bc"]
    assert {str(symbol): span for symbol, span in robot.bounds.items()} == {
        "ab.position": (-2, 2),
        "ab.velocity": (-3, 3),
        "bc.velocity": (-3, 3),
        "ab.effort": (-1000, 1000),
    }


def test_xacro_is_expanded():
    body = '<xacro:property name="most" value="${2 * 4}"/>' + joint("j", "a", "b", effort="${most}")
    text = urdf(A, B, body).replace("<robot", '<robot xmlns:xacro="http://ros.org/wiki/xacro"')
    Path("arm.urdf.xacro").write_text(text)
    robot = Robot.from_urdf("arm.urdf.xacro")
    assert robot.bounds[robot.efforts[0]] == (-8, 8)
    Path("arm.urdf.xacro").write_text(text.replace("${most}", "${least}"))
    with pytest.raises(PcmpcError, match=r"xacro cannot expand it: .*least"):
        Robot.from_urdf("arm.urdf.xacro")
