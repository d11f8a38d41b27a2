"""Seeded reachable poses on each arm of up to eight joints, for us and for mink."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mujoco
import numpy as np

from benchmarks.arms import robot_data
from benchmarks.posing import Posing, pose_message
from pcmpc_ros import PcmpcError, Problem, Robot

mink = importlib.import_module("mink")
MOST_JOINTS, PERIOD = 8, 0.04
REACHED = 1e-3, 1e-2  # metres and radians
_LONGEST, _MINKS_STEPS = 60.0, 1500  # seconds for one pose, and as many steps
_FAR = 100.0  # some files write 1e16 for no limit
_MINKS_COSTS = (  # it has reached a pose if either does
    {"position_cost": 1.0, "lm_damping": 1.0},
    {"position_cost": 4.0, "lm_damping": 0.01},
)


class Arm:
    """MuJoCo reads the same description, and judges both."""

    def __init__(self, robot: Robot) -> None:
        urdf = ElementTree.fromstring(robot.problem_for(interface="position").definition.arm.urdf)  # type: ignore[union-attr]
        own = {*robot.joint_names}
        for joint in urdf.findall("joint"):  # a finger that mimics carries no tool
            joint.set("type", joint.attrib["type"] if joint.get("name") in own else "fixed")
        for part in urdf.iter():
            part[:] = [each for each in part if each.tag not in ("inertial", "mimic")]
        options = {"fusestatic": "false", "boundmass": "1", "boundinertia": "1"}
        ElementTree.SubElement(ElementTree.SubElement(urdf, "mujoco"), "compiler", options)
        self.model = model = mujoco.MjModel.from_xml_string(ElementTree.tostring(urdf, "unicode"))
        self._data, self.joints = mujoco.MjData(model), robot.joint_names
        self.order = [model.joint(name).qposadr[0] for name in self.joints]
        self.tool = model.body(max(range(model.nbody), key=self._depth)).name

    def _depth(self, body: int) -> tuple[int, int, int]:
        """The tool is the last link behind the most joints that turn, and the fewest that slide."""
        kinds, links, model = [], 0, self.model
        while body:
            kinds += [model.jnt_type[model.body_jntadr[body]]] * model.body_jntnum[body]
            body, links = model.body_parentid[body], links + 1
        return kinds.count(mujoco.mjtJoint.mjJNT_HINGE), -len(kinds), links

    def pose_at(self, positions: np.ndarray) -> np.ndarray:
        self._data.qpos[self.order] = positions
        mujoco.mj_kinematics(self.model, self._data)
        body = self._data.body(self.tool)
        return np.block([[body.xmat.reshape(3, 3), body.xpos[:, None]], [0, 0, 0, 1]])

    def is_at(self, positions: np.ndarray, wanted: np.ndarray) -> bool:
        apart = self.pose_at(positions) - wanted
        misses = np.linalg.norm(apart[:3, 3]), np.linalg.norm(apart[:3, :3]) / np.sqrt(2)
        return bool((np.array(misses) < REACHED).all())


def tasks(arm: Arm, problem: Problem, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each is a posture in the middle half of the ranges, and the pose of any other."""
    lower, upper = problem.definition.table.limits[:2, : len(arm.joints), 0]
    span = np.nan_to_num([lower, upper], neginf=-np.pi, posinf=np.pi)
    span = span.clip(-_FAR, _FAR)
    for start, goal in np.random.default_rng(0).uniform(*span, (count, 2, len(arm.joints))):
        yield (start + span.mean(axis=0)) / 2, arm.pose_at(goal)


def ours(problem: Problem, start: np.ndarray, pose: np.ndarray) -> Posing:
    run = Posing(problem, start)
    run.pilot.follow(pose_message(pose), run.now)
    for _ in range(round(_LONGEST / PERIOD)):
        if run.step() < 1e-3 and not run.pilot.reference.is_moving:
            break
    return run


def minks(
    arm: Arm, problem: Problem, start: np.ndarray, pose: np.ndarray, costs: dict[str, float]
) -> np.ndarray:
    """With our position and speed limits. It has none on acceleration."""
    lower, upper = problem.definition.table.limits[:2, :, 0].reshape(2, 3, -1)
    for index, name in enumerate(arm.joints):
        arm.model.joint(name).range = np.clip([lower[0, index], upper[0, index]], -1e6, 1e6)
    speeds: Any = dict(zip(arm.joints, upper[1], strict=True))
    limits = [mink.ConfigurationLimit(arm.model), mink.VelocityLimit(arm.model, speeds)]
    task = mink.FrameTask(arm.tool, "body", orientation_cost=1.0, **costs)
    task.set_target(mink.SE3.from_matrix(pose))
    configuration, posture = mink.Configuration(arm.model), np.zeros(arm.model.nq)
    posture[arm.order] = start
    configuration.update(posture)
    for _ in range(_MINKS_STEPS):
        velocity = mink.solve_ik(configuration, [task], PERIOD, "daqp", 1e-8, limits=limits)
        configuration.integrate_inplace(velocity, PERIOD)
        if np.abs(velocity).max() < 1e-5 or arm.is_at(configuration.q[arm.order], pose):
            break
    return configuration.q[arm.order]


def compare(robot: Robot, count: int) -> list[object]:
    arm = Arm(robot)
    problem = robot.problem_for(PERIOD, interface="position", tool=arm.tool)
    reached, theirs, share, seconds = 0, 0, 0.0, []
    for start, pose in tasks(arm, problem, count):
        run = ours(problem, start, pose)
        reached += arm.is_at(run.positions, pose)
        theirs += any(arm.is_at(minks(arm, problem, start, pose, c), pose) for c in _MINKS_COSTS)
        share = max(share, run.share_of_limits())
        seconds.append(len(run.ticks) * PERIOD)
    return [len(arm.joints), arm.tool, reached, theirs, f"{share:.6f}", f"{np.median(seconds):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these files")
    parser.add_argument("--poses", type=int, default=100)
    arguments = parser.parse_args()
    print("| URDF | Joints | Tool | We reach | mink reaches | Of the limits | Median time (s) |")
    for path in sorted(Path(robot_data()).rglob("*.urdf")):
        robot = None
        with suppress(PcmpcError):  # benchmarks.robots says why
            robot = Robot.from_urdf(path) if path.stem in (arguments.names or [path.stem]) else None
        if robot and len(robot.joint_names) <= MOST_JOINTS:
            print(
                "|",
                path.stem,
                *(f"| {each}" for each in compare(robot, arguments.poses)),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
