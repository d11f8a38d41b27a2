"""Builds exported plugins and the MuJoCo hardware, and runs the real controller manager on them."""

from __future__ import annotations

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rclpy
import yaml
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from pcmpc_ros.ros.messages import LATCHED, set_stamp

ROOT = Path(__file__).parent.parent.parent
ARM = ROOT / "pcmpc_ros" / "models" / "arm.urdf"
JOINTS = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_roll", "wrist_pitch", "tool_roll"]
START = np.array([0.3, 0.4, 1.2, 0, 0.6, 0])
MISSING = "needs colcon, and a sourced ROS with ros2_control, its stock controllers and MuJoCo"
_PATIENCE = 90


def is_available() -> bool:
    modules = "controller_manager_msgs", "launch_ros", "mujoco"
    return all(map(shutil.which, ("colcon", "ros2"))) and all(
        map(importlib.util.find_spec, modules)
    )


def build(folder: Path, scenarios: Sequence[str]) -> dict[str, str]:
    """Returns the environment in which they are sourced."""
    for scenario in scenarios:
        export = "export", scenario, "--ros2-control", "--output", folder / "src" / scenario
        subprocess.run(
            [sys.executable, "-m", "pcmpc_ros", *export], check=True, capture_output=True
        )
    paths = [*(folder / "src").iterdir(), ROOT / "examples" / "mujoco_ros2_control"]
    built = subprocess.run(
        ["colcon", "build", "--paths", *paths], cwd=folder, capture_output=True, text=True
    )
    if built.returncode or "warning:" in built.stderr:
        raise RuntimeError(built.stderr[-4000:])
    hook = Path(__file__).with_name("hook.cpp")
    subprocess.run(
        [
            "c++",
            "-O2",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-shared",
            "-fPIC",
            hook,
            "-o",
            folder / "hook.so",
        ],
        check=True,
    )
    listed = subprocess.check_output(
        ["bash", "-c", ". install/local_setup.bash; env -0"], cwd=folder, text=True
    )
    sourced = dict(each.split("=", 1) for each in listed.split("\0") if each)
    return {
        **sourced,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "HOOK_LIBRARY": str(folder / "hook.so"),
    }


def description(
    urdf: str, driven: Sequence[str], others: Sequence[str] = (), **hardware: Any
) -> str:
    states = '<state_interface name="position"/><state_interface name="velocity"/>'
    effort = '<command_interface name="effort"/>'
    joints = "".join(
        f'<joint name="{j}">{effort * (j in driven)}{states}</joint>' for j in (*driven, *others)
    )
    values = "".join(
        f'<param name="{name}">{escape(str(v))}</param>' for name, v in hardware.items()
    )
    tag = f"<hardware><plugin>mujoco_example/System</plugin>{values}</hardware>{joints}"
    return urdf.replace(
        "</robot>", f'<ros2_control name="mujoco" type="system">{tag}</ros2_control></robot>'
    )


def arm_description(**hardware: Any) -> str:
    return description(
        ARM.read_text(), JOINTS, model=ARM, start=" ".join(map(str, START)), **hardware
    )


class Manager:
    """It ends what it started. `states` are rows of a time, positions and velocities."""

    def __init__(
        self, folder: Path, sourced: Mapping[str, str], urdf: str, joints: Sequence[str], rate: int
    ) -> None:
        self.folder, self._sourced, self._joints = folder, dict(sourced), joints
        self._processes, self.states = list[subprocess.Popen](), list[list[float]]()
        self._context = rclpy.Context()
        self._context.init()
        self.node = rclpy.create_node("driver", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.node.create_publisher(String, "robot_description", LATCHED).publish(String(data=urdf))
        self.node.create_subscription(
            JointState, "joint_states", self._on_state, qos_profile_sensor_data
        )
        broadcaster = {"type": "joint_state_broadcaster/JointStateBroadcaster"}
        sections = {
            "controller_manager": {
                "ros__parameters": {"update_rate": rate, "joint_state_broadcaster": broadcaster}
            },
            "joint_state_broadcaster": {"ros__parameters": {"update_rate": 250}},
        }
        self._file = folder / "manager.yaml"
        self._file.write_text(yaml.safe_dump(sections))

    def __enter__(self) -> Manager:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes[::-1]:
            self.end(process, signal.SIGKILL)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def begin(self, *files: Path) -> None:
        """`files` are further parameter files for the manager."""
        prefix = subprocess.check_output(["ros2", "pkg", "prefix", "controller_manager"], text=True)
        given = [word for file in (*files, self._file) for word in ("--params-file", file)]
        hooked = {
            "LD_PRELOAD": self._sourced.get("HOOK_LIBRARY", ""),
            "PCMPC_HOOK": str(self.folder / "counts"),
        }
        program = Path(prefix.strip(), "lib/controller_manager/ros2_control_node")
        self.start("manager", program, "--ros-args", *given, **hooked)
        self.spawn("joint_state_broadcaster")
        self.until(lambda: self.states)

    def start(self, name: str, *command: object, **variables: str) -> subprocess.Popen:
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)), env={**self._sourced, **variables}, cwd=self.folder,
                stdout=log, stderr=log, start_new_session=True,
            )  # fmt: skip
        self._processes.append(process)
        return process

    def run(self, *command: object) -> str:
        process = self.start("command", *command)
        self.until(lambda: process.poll() is not None)
        if process.returncode:
            raise RuntimeError(self.log("command") + self.log("manager"))
        return self.log("command")

    def spawn(self, *arguments: object) -> None:
        self.run("ros2", "run", "controller_manager", "spawner", *arguments)

    def end(self, process: subprocess.Popen, number: int) -> None:
        if process.poll() is None:
            os.killpg(process.pid, number)
        self.until(lambda: process.poll() is not None)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def until(self, condition: Callable[[], Any]) -> None:
        give_up = time.monotonic() + _PATIENCE
        while not condition():
            if time.monotonic() > give_up:
                raise TimeoutError(
                    "".join(file.read_text()[-3000:] for file in self.folder.glob("*.log"))
                )
            self._executor.spin_once(timeout_sec=0.02)

    def watch(self, seconds: float) -> np.ndarray:
        """The states of so many more seconds."""
        first, since = len(self.states), self.states[-1][0]
        self.until(lambda: self.states[-1][0] > since + seconds)
        return np.array(self.states[first:])

    def mover(self, topic: str) -> Callable[[np.ndarray, np.ndarray, float], float]:
        """Gives a function that sends a quintic from rest to rest, and returns when that begins."""
        publisher = self.node.create_publisher(JointTrajectory, topic, 1)
        self.until(publisher.get_subscription_count)
        self.watch(0.5)  # until the other side has matched too

        def move(here: np.ndarray, goal: np.ndarray, seconds: float) -> float:
            message, zeros = JointTrajectory(joint_names=self._joints), [0.0] * len(goal)
            set_stamp(message.header.stamp, begin := time.time_ns() + 10**8)
            for place, when in ((here, 0.0), (goal, seconds)):
                point = JointTrajectoryPoint(
                    positions=place.tolist(), velocities=zeros, accelerations=zeros
                )
                point.time_from_start = Duration(seconds=when).to_msg()
                message.points.append(point)
            publisher.publish(message)
            return begin / 1e9

        return move

    def counts(self) -> tuple[int, int, np.ndarray]:
        """The allocator's calls inside update() and outside, and how many took each microsecond."""
        numbers = np.fromfile(self.folder / "counts", np.int64)
        return numbers[0], numbers[1], numbers[2:]

    def _on_state(self, state: JointState) -> None:
        order = [state.name.index(joint) for joint in self._joints]
        values = [each[i] for each in (state.position, state.velocity) for i in order]
        self.states.append([state.header.stamp.sec + state.header.stamp.nanosec / 1e9, *values])


def children_of(run: subprocess.Popen) -> list[int]:
    return list(map(int, Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()))


def controller_of(run: subprocess.Popen) -> int:
    """The process of the controller node, among those that `pcmpc run` started."""
    name = b"\0pcmpc_controller\0"
    return next(
        pid for pid in children_of(run) if name in Path(f"/proc/{pid}/cmdline").read_bytes()
    )


def start_node(manager: Manager) -> subprocess.Popen:
    """The Python node on the shipped arm, from the files of `pcmpc new`."""
    pcmpc = sys.executable, "-m", "pcmpc_ros"
    manager.run(*pcmpc, "new", "own", "--urdf", ARM)
    manager.run(*pcmpc, "build", "own/own.yaml")
    manager.begin(manager.folder / "own" / "own_controllers.yaml")
    manager.spawn("holding_controller", "--inactive")
    manager.spawn("effort_controller")
    process = manager.start("node", *pcmpc, "run", "own/own.yaml", "--no-simulator", "--no-record")
    # It asks for this with its first command.
    manager.until(lambda: "Deactivating controllers: [ holding" in manager.log("manager"))
    return process
