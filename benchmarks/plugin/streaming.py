"""What the real joint_trajectory_controller makes of the streamed plan, on mock hardware."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from benchmarks.plugin import manager as real
from benchmarks.plugin.manager import ARM, JOINTS, START, Manager

_RATE = 500
_MOVE, _PAUSE, _FARTHEST = 1, 3.0, 0.5  # seconds, and radians from the start
_KILLED_AT = 0.8  # rad/s


def _mock_description() -> str:
    joints = "".join(
        f'<joint name="{name}"><command_interface name="position"/>'
        f'<state_interface name="position"><param name="initial_value">{start}</param>'
        '</state_interface><state_interface name="velocity"/></joint>'
        for name, start in zip(JOINTS, START, strict=True)
    )
    hardware = "<hardware><plugin>mock_components/GenericSystem</plugin></hardware>"
    tag = f'<ros2_control name="mock" type="system">{hardware}{joints}</ros2_control>'
    return ARM.read_text().replace("</robot>", f"{tag}</robot>")


def _accelerations(rows: np.ndarray) -> np.ndarray:
    """The worst joint's, between each two rows of a time, positions and velocities."""
    times, velocities = rows[:, 0], rows[:, 1 + len(JOINTS) :]
    return np.abs(np.diff(velocities, axis=0)).max(axis=1) / np.diff(times)


def _stream(manager: Manager, moves: int) -> None:
    from control_msgs.msg import JointTrajectoryControllerState

    rows: list[list[float]] = []

    def note(state: Any) -> None:
        stamp, wanted = state.header.stamp, state.reference
        if wanted.velocities:
            rows.append([stamp.sec + stamp.nanosec / 1e9, *wanted.positions, *wanted.velocities])

    def send(goal: np.ndarray) -> None:
        point = JointTrajectoryPoint(positions=goal.tolist())
        point.time_from_start.sec = _MOVE
        goals.publish(JointTrajectory(joint_names=JOINTS, points=[point]))

    pcmpc = sys.executable, "-m", "pcmpc_ros"
    manager.run(*pcmpc, "new", "own", "--urdf", ARM, "--interface", "trajectory")
    manager.run(*pcmpc, "build", "own/own.yaml")
    manager.begin(manager.folder / "own" / "own_controllers.yaml")
    manager.spawn("joint_trajectory_controller")
    node = manager.start("node", *pcmpc, "run", "own/own.yaml", "--no-simulator", "--no-record")
    goals = manager.node.create_publisher(JointTrajectory, "joint_trajectory", 1)
    manager.until(lambda: "active" in manager.log("node") and goals.get_subscription_count())
    topic = "joint_trajectory_controller/controller_state"
    manager.node.create_subscription(JointTrajectoryControllerState, topic, note, _RATE)
    manager.watch(1)
    random, misses = np.random.default_rng(0), []
    for _ in range(moves):
        send(goal := START + random.uniform(-_FARTHEST, _FARTHEST, len(START)))
        misses.append(np.abs(manager.watch(_PAUSE)[-1, 1 : 1 + len(START)] - goal).max())
    rare, most = np.percentile(_accelerations(np.array(rows)), [99.9, 100])
    print(f"Acceleration over {len(rows):,} samples: 99.9% {rare:.3f}, most {most:.3f}")
    print(f"The furthest from a goal after {_PAUSE} s: {1e3 * max(misses):.3f} mrad")

    send(goal + np.eye(len(START))[0])
    manager.until(lambda: rows[-1][1 + len(JOINTS)] > _KILLED_AT)
    first = len(rows)
    for process in (*real.children_of(node), node.pid):
        os.kill(process, signal.SIGKILL)
    manager.watch(_PAUSE)
    after = np.array(rows[first:])
    moved, last = after[-1, 1] - after[0, 1], after[-1, 1 + len(JOINTS)]
    print(f"After a kill at {_KILLED_AT} rad/s: moved by {moved:.2f} rad, to a speed of {last:.3f}")
    print(f"  at an acceleration of at most {_accelerations(after).max():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=24)
    arguments = parser.parse_args()
    if not real.is_available():
        sys.exit(real.MISSING)
    sourced = {**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Manager(Path(scratch), sourced, _mock_description(), JOINTS, _RATE) as manager,
    ):
        _stream(manager, arguments.moves)


if __name__ == "__main__":
    main()
