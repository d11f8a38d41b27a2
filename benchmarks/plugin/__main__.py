"""The shipped arm makes the same moves under the plugin, the Python node and a stock PID."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.plugin import manager as real
from benchmarks.plugin.manager import JOINTS, START, Manager
from pcmpc_ros.robots.holding import TRAJECTORY_PLUGIN, holding_parameters
from pcmpc_ros.scenario.scenario import Scenario

_RATE = 1000
_CATCHING_UP = 4.0  # the PID's integral over its spring, in rad/s
_MOVE, _REST, _FARTHEST = 2.5, 0.5, 0.4  # seconds, and radians from the start


def _follow(manager: Manager, topic: str, minutes: float) -> None:
    """The error is the worst joint's, at each state."""
    move, random, here, errors = manager.mover(topic), np.random.default_rng(0), START, []
    for _ in range(round(60 * minutes / (_MOVE + _REST))):
        goal = START + random.uniform(-_FARTHEST, _FARTHEST, len(START))
        began = move(here, goal, _MOVE)
        states = manager.watch(_MOVE + _REST)
        share = np.clip((states[:, :1] - began) / _MOVE, 0, 1)
        wanted = here + (goal - here) * share**3 * (10 - 15 * share + 6 * share**2)
        errors.append(np.abs(states[:, 1 : 1 + len(START)] - wanted).max(axis=1))
        here = goal
    median, rare, most = 1e3 * np.percentile(np.concatenate(errors), [50, 99, 100])
    stops = sum(file.read_text().count("safe stop") for file in manager.folder.glob("*.log"))
    print(f"  error in mrad: median {median:.2f}, 99% {rare:.2f}, most {most:.2f}. {stops} stops")


def _plugin(manager: Manager, minutes: float) -> None:
    manager.begin()
    manager.run("ros2", "launch", "arm_mpc", "arm_mpc.launch.py")
    _follow(manager, "joint_trajectory_controller/joint_trajectory", minutes)
    allocations, _, times = manager.counts()
    median, rare, most = np.searchsorted(times.cumsum(), np.array([0.5, 0.999, 1]) * times.sum())
    print(f"  update() in µs: median {median}, 99.9% {rare}, most {most}")
    late = times[10**6 // _RATE :].sum()
    print(f"  {times.sum():,} cycles, {late} over the period, {allocations} calls of the allocator")


def _node(manager: Manager, minutes: float) -> None:
    node = real.start_node(manager)
    _follow(manager, "joint_trajectory", minutes)
    manager.watch(1)
    first = len(manager.states)
    manager.end(node, signal.SIGINT)
    print(f"  after Ctrl-C at rest: {_travel_since(manager, first)}")
    node = manager.start("node", *node.args)  # type: ignore[misc]
    manager.until(lambda: "switched to effort_controller" in manager.log("node"))
    here = np.array(manager.states[-1][1 : 1 + len(START)])
    manager.mover("joint_trajectory")(here, here + _FARTHEST, _MOVE)
    manager.until(lambda: manager.states[-1][1] > here[0] + _FARTHEST / 2)
    first = len(manager.states)
    os.kill(real.controller_of(node), signal.SIGKILL)
    print(f"  after a kill in mid-move: {_travel_since(manager, first)}")


def _travel_since(manager: Manager, first: int) -> str:
    manager.watch(4)
    positions, speeds = np.split(np.array(manager.states[first:])[:, 1:], 2, axis=1)
    moved, (before, top, last) = np.abs(positions - positions[0]).max(), _ends(np.abs(speeds))
    return f"moved by {moved:.3f} rad. Speeds: {before:.2f}, at most {top:.2f}, {last:.3f} at last"


def _ends(speeds: np.ndarray) -> tuple[float, float, float]:
    return speeds[0].max(), speeds.max(), speeds[-1].max()


def _pid(manager: Manager, minutes: float) -> None:
    problem = Scenario("arm").problem
    pid = holding_parameters(problem, problem.definition.table.values[:, 0], _RATE)
    for gains in pid["gains"].values():
        gains["i"] = _CATCHING_UP * gains["p"]
    file = manager.folder / "pid.yaml"
    file.write_text(
        yaml.safe_dump({"pid": {"ros__parameters": {"type": TRAJECTORY_PLUGIN, **pid}}})
    )
    manager.begin()
    manager.spawn("pid", "--param-file", file)
    manager.watch(3)  # until its integral bears the weight
    _follow(manager, "pid/joint_trajectory", minutes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--minutes", type=float, nargs=2, default=(10, 1), help="for the plugin, and the others"
    )
    parser.add_argument("--folder", type=Path, help="keep the build here")
    arguments = parser.parse_args()
    if not real.is_available():
        sys.exit(real.MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        sourced = real.build((arguments.folder or Path(scratch)).absolute(), ["arm"])
        for name, way in (("plugin", _plugin), ("Python node", _node), ("PID", _pid)):
            print(name, flush=True)
            folder = Path(tempfile.mkdtemp(dir=scratch))
            with Manager(folder, sourced, real.arm_description(), JOINTS, _RATE) as manager:
                way(manager, arguments.minutes[way is not _plugin])


if __name__ == "__main__":
    main()
