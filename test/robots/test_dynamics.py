"""A URDF's dynamics against MuJoCo's, and its locked and mimic joints."""

from pathlib import Path

import mujoco
import numpy as np
import pytest
from urdfs import joint, link, random_urdf, robot_from, words

from benchmarks.numeric import numeric_function
from pcmpc_ros import Robot

pytestmark = pytest.mark.usefixtures("workdir")


def evaluated(robot, rows, *at):
    symbols = [*robot.positions, *robot.velocities, *robot.efforts]
    return np.array(numeric_function(symbols, rows)(np.concatenate(at)))


def mujoco_of(path):
    model = mujoco.MjModel.from_xml_path(str(path))
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    return model, mujoco.MjData(model)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_tree_moves_as_in_mujoco(seed):
    random = np.random.default_rng(seed)
    Path("tree.urdf").write_text(random_urdf(random))
    robot, (model, data) = Robot.from_urdf("tree.urdf"), mujoco_of("tree.urdf")
    order = [model.joint(name).dofadr[0] for name in robot.joint_names]
    at = random.normal(size=(3, model.nv))
    data.qpos[order] = at[0]
    mujoco.mj_forward(model, data)
    assert evaluated(robot, robot.gravity, *at) == pytest.approx(data.qfrc_bias[order], abs=1e-8)
    data.qvel[order], data.qfrc_applied[order] = at[1:]
    mujoco.mj_forward(model, data)
    accelerations = evaluated(robot, robot.accelerations, *at)
    assert accelerations == pytest.approx(data.qacc[order], abs=1e-8, rel=1e-8)
    for index in range(1, model.nbody):
        body = data.body(index)
        pose = [*robot.position_of(body.name), *robot.rotation_of(body.name)]
        assert evaluated(robot, pose, *at) == pytest.approx([*body.xpos, *body.xmat], abs=1e-8)


def chain(second=""):
    tilted = f'<origin xyz="0.3 0.1 0" rpy="{words([0.3, 0.5, 0.1])}"/><axis xyz="0 1 1"/>'
    return [
        *(link(name, centre="0.2 0.1 0") for name in "abcd"),
        joint("first", "a", "b", extra=tilted),
        joint("second", "b", "c", extra=tilted + second),
        joint("third", "c", "d", "prismatic", tilted),
    ]


def test_a_locked_joint_is_one_that_is_held_where_it_is_told():
    free, locked = robot_from(*chain()), robot_from(*chain(), locked={"second": 0.7, "third": 0.2})
    assert locked.joint_names == ["first"]
    expected = evaluated(free, [free.gravity[0], *free.position_of("d")], [0.4, 0.7, 0.2], [0] * 6)
    found = evaluated(locked, [*locked.gravity, *locked.position_of("d")], [0.4, 0, 0])
    assert found == pytest.approx(expected)


def test_a_mimic_joint_moves_as_if_geared_to_its_leader():
    mimic = '<mimic joint="first" multiplier="-2" offset="0.1"/>'
    free = robot_from(*chain('<dynamics damping="0.3"/>'))
    geared = robot_from(*chain(f'{mimic}<dynamics damping="0.3"/>'))
    assert geared.joint_names == ["first", "third"]
    assert geared.bounds[geared.positions[0]] == pytest.approx((-0.95, 1.05))
    gears, (q, v, effort) = np.array([[1, 0], [-2, 0], [0, 1]]), np.reshape(range(6), (3, 2)) / 7

    def free_response(efforts):
        return evaluated(free, free.accelerations, gears @ q + [0, 0.1, 0], gears @ v, efforts)

    drift = free_response(np.zeros(3))
    inertia = np.linalg.inv([free_response(unit) - drift for unit in np.eye(3)])
    expected = np.linalg.solve(gears.T @ inertia @ gears, effort + gears.T @ inertia @ drift)
    assert evaluated(geared, geared.accelerations, q, v, effort) == pytest.approx(expected)
