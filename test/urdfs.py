"""Writes URDFs."""

from pathlib import Path

import numpy as np

from pcmpc_ros import Robot

LIMITS = '<limit lower="-2" upper="2" velocity="3" effort="{}"/>'


def words(values):
    return " ".join(repr(float(each)) for each in values)


def link(name, mass=1.0, centre="0 0 0.1", rpy="0 0 0", moments=(0.02, 0.03, 0.04)):
    x, y, z = (float(mass * each) for each in moments)
    return (
        f'<link name="{name}"><inertial><origin xyz="{centre}" rpy="{rpy}"/><mass value="{mass}"/>'
        f'<inertia ixx="{x}" iyy="{y}" izz="{z}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )


def joint(name, parent, child, kind="revolute", extra="", effort=1000):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f"{extra}{LIMITS.format(effort)}</joint>"
    )


def urdf(*parts):
    return f'<robot name="r">{"".join(parts)}</robot>'


def robot_from(*parts, locked=()):
    Path("robot.urdf").write_text(urdf(*parts))
    return Robot.from_urdf("robot.urdf", locked)


def two_links(mass=1.0, damping=0.0):
    extra = f'<origin xyz="0 0 0.3"/><axis xyz="0 1 0"/><dynamics damping="{damping}"/>'
    return [
        *(link(name, mass) for name in "abc"),
        joint("hip", "a", "b", extra=extra, effort=20 * mass),
        joint("knee", "b", "c", extra=extra, effort=20 * mass),
    ]


def chain(axes, length=0.15):
    """Joints j1, j2 ... that turn about these axes, along a straight line up to the link `tip`."""
    parts, directions = ['<link name="l0"/><link name="tip"/>'], {"y": "0 1 0", "z": "0 0 1"}
    for count, axis in enumerate(axes, 1):
        extra = f'<origin xyz="0 0 {length}"/><axis xyz="{directions[axis]}"/>'
        parts += [link(f"l{count}"), joint(f"j{count}", f"l{count - 1}", f"l{count}", extra=extra)]
    return [*parts, joint("mount", f"l{len(axes)}", "tip", "fixed", '<origin xyz="0 0 0.1"/>')]


def random_urdf(random):
    """A tree with every kind of joint, whose parts are in any order."""
    parts = ['<link name="link0"/>', '<mujoco><compiler fusestatic="false"/></mujoco>']
    for index in range(1, random.integers(4, 10)):
        centre, rpy, place, turn, axis = map(
            words, random.normal(size=(5, 3)) / [[4], [1], [3], [1], [1]]
        )
        if random.random() < 0.4:
            turn = words(random.integers(-2, 3, 3) * np.pi / 2)
            axis = words(random.choice([-1, 1]) * np.eye(3)[random.integers(3)])
        kinds = ["revolute", "continuous", "prismatic", "fixed"][: 3 + (index > 1)]
        extra = f'<origin xyz="{place}" rpy="{turn}"/><axis xyz="{axis}"/>'
        extra += f'<dynamics damping="{random.uniform(0, 2)}"/>'
        parent = f"link{random.integers(max(0, index - 2), index)}"
        parts.append(link(f"link{index}", random.uniform(0.2, 5), centre, rpy))
        parts.append(joint(f"joint{index}", parent, f"link{index}", random.choice(kinds), extra))
    return urdf(*random.permutation(parts))


def control_tag(**offered):
    """Each joint's command interfaces, as words."""
    joints = (
        f'<joint name="{name}">'
        + "".join(f'<command_interface name="{kind}"/>' for kind in kinds.split())
        + "</joint>"
        for name, kinds in offered.items()
    )
    address = '<hardware><param name="robot_ip">192.0.2.1</param></hardware>'
    return f'<ros2_control name="r" type="system">{address}{"".join(joints)}</ros2_control>'
