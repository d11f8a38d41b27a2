"""Compares each arm of up to eight joints with Pinocchio, and moves it with the defaults."""

from __future__ import annotations

import argparse
import importlib
import sys
from pathlib import Path
from time import perf_counter
from typing import Any
from xml.etree import ElementTree

import numpy as np

from benchmarks.arms import robot_data
from benchmarks.numeric import numeric_function
from pcmpc_ros import Controller, PcmpcError, Robot, simulate

pinocchio = importlib.import_module("pinocchio")
MOST_JOINTS, STEPS = 8, 300
_HELD_WITHIN = 0.8  # of the top effort, which leaves some to move with


def _ranges(robot: Robot) -> np.ndarray:
    pairs = [robot.bounds.get(each, (None, None)) for each in robot.positions]
    return np.clip(np.where(np.equal(pairs, None), [-3, 3], pairs).astype(float), -3.2, 3.2).T


def _gears(robot: Robot, path: Path, model: Any) -> tuple[np.ndarray, np.ndarray]:
    """From our joints to Pinocchio's, in which one that mimics is free: factors and offsets."""
    gears, offsets = np.zeros((model.nv, len(robot.joint_names))), np.zeros(model.nv)
    for joint in ElementTree.parse(path).findall("joint"):
        if model.existJointName(name := joint.attrib["name"]):
            mimic = next((each.attrib for each in joint.findall("mimic")), {"joint": name})
            row = model.joints[model.getJointId(name)].idx_v
            gears[row, robot.joint_names.index(mimic["joint"])] = float(mimic.get("multiplier", 1))
            offsets[row] = float(mimic.get("offset", 0))
    return gears, offsets


def largest_error(robot: Robot, path: Path) -> float:
    """In the accelerations, the gravity and the last link's pose, each relative to its size."""
    model = pinocchio.buildModelFromUrdf(str(path))
    data, random = model.createData(), np.random.default_rng(0)
    (gears, offsets), link = _gears(robot, path, model), pinocchio.FrameType.BODY
    frame = [each.name for each in model.frames if each.type == link][-1]
    pose = [*robot.position_of(frame), *robot.rotation_of(frame)]
    symbols = [*robot.positions, *robot.velocities, *robot.efforts]
    functions = [numeric_function(symbols, r) for r in (pose, robot.gravity, robot.accelerations)]
    largest = 0.0
    for _ in range(10):
        q, (v, tau) = random.uniform(*_ranges(robot)), random.normal(size=(2, gears.shape[1]))
        placed = pinocchio.integrate(model, pinocchio.neutral(model), gears @ q + offsets)
        pinocchio.framesForwardKinematics(model, data, placed)
        found = data.oMf[model.getFrameId(frame, link)]
        theirs = [np.append(found.translation, found.rotation.ravel())]
        theirs.append(pinocchio.computeGeneralizedGravity(model, data, placed) @ gears)
        bias = pinocchio.nonLinearEffects(model, data, placed, gears @ v)
        bias = (bias + model.damping * (gears @ v)) @ gears
        inertia = gears.T @ pinocchio.crba(model, data, placed) @ gears
        theirs.append(np.linalg.solve(inertia, tau - bias))
        for function, expected in zip(functions, theirs, strict=True):
            ours = function(np.concatenate([q, v, tau]))
            largest = max(largest, np.abs(ours - expected).max() / max(1, np.abs(expected).max()))
    return largest


def _held_poses(robot: Robot) -> np.ndarray:
    """Two, a tenth of each joint's range apart, that the motors can hold. Not all can be."""
    (lower, upper), random = _ranges(robot), np.random.default_rng(0)
    gravity = numeric_function(list(robot.positions), robot.gravity)
    most = [robot.bounds.get(each, (0, np.inf))[1] for each in robot.efforts]
    parts = np.append(
        np.full((1, len(lower)), 0.45), random.uniform(0.05, 0.85, (999, len(lower))), 0
    )
    pairs = (lower + np.array([part, part + 0.1]) * (upper - lower) for part in parts)
    return next(
        p
        for p in pairs
        if all((np.abs(gravity(q)) < _HELD_WITHIN * np.array(most)).all() for q in p)
    )


def move(robot: Robot) -> list[str]:
    began, problem = perf_counter(), robot.tracking_problem()
    controller = Controller(problem)
    built, (start, goal) = perf_counter() - began, _held_poses(robot)
    goals = zip(robot.joint_names, goal, strict=True)
    controller.set_parameters({f"{name}.goal": value for name, value in goals})
    run = simulate(controller, [*start, *0 * start], STEPS, plant="accurate")
    converged = sum(step.status == "converged" for step in run.steps)
    away = np.abs(run.final_state[: len(goal)] - goal).max()
    return [problem.integrator, f"{built:.1f}", f"{converged} of {STEPS}", f"{away:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these files")
    arguments = parser.parse_args()
    print("| URDF | Joints | Error | Integrator | Build (s) | Converged | From the goal |")
    for path in sorted(robot_data().rglob("*.urdf")):
        if arguments.names and path.stem not in arguments.names:
            continue
        try:
            robot = Robot.from_urdf(path)
            if len(robot.joint_names) > MOST_JOINTS:
                continue
            error_of_model = largest_error(robot, path)  # a missing inertia shows only here
        except PcmpcError as error:
            print(f"{path.name}:{str(error).partition(':')[2]}", file=sys.stderr)
            continue
        row = [path.stem, str(len(robot.joint_names)), f"{error_of_model:.0e}"]
        print("|", " | ".join(row + move(robot)), "|", flush=True)


if __name__ == "__main__":
    main()
