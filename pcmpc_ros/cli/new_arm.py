"""What `pcmpc new --urdf` chooses for an arm, and the words for its files."""

from __future__ import annotations

import os
from argparse import Namespace
from functools import cache
from pathlib import Path
from textwrap import indent
from typing import Any

from pcmpc_ros.cli.scenarios import description_on
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.robots.holding import HOLDING, TRAJECTORY_PLUGIN, holding_parameters
from pcmpc_ros.robots.packages import as_package_path, is_package_path
from pcmpc_ros.robots.robot import Robot
from pcmpc_ros.scenario.model_loader import is_robot_file, is_topic, load_robot
from pcmpc_ros.scenario.parameter_file import as_yaml, as_yaml_key
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.shared import SharedSettings

#: Each choice, the safest first: the interface that it needs, and what it means.
_CHOICES = {
    "trajectory": ("position", "plans for joint_trajectory_controller, which end at rest"),
    "position": ("position", "positions, which the driver holds if we end"),
    "velocity": ("velocity", "velocities, which the driver keeps up if we are killed"),
    "effort": ("effort", "torques, under which the arm falls if we end"),
}
_GENTLE_SPEED = {"rad": 1.0, "m": 0.25}
_RATE = 500  # Hz, as in the template
_GENTLE_RUN_UP = 0.5  # seconds
_OF_TORQUES = """\
# Set this if the driver adds the torques that bear the arm's weight, as Franka's does.
driver_cancels_gravity: false
# For a driver that gives no velocities:
# measured: {}"""
_STOPS_OF_TORQUES = """\
# A stop brakes the arm, and then this controller takes over, as it does if the node dies.
# Spawn it with --inactive.
stop_controller: holding_controller
compensate_delay: true
# For a payload or friction that the URDF lacks:
# offset_free: true"""
_FOR_TRAJECTORIES = """\
# It holds the arm where it finds it, until a JointTrajectory arrives here.
reference_topic: joint_trajectory"""
_FOR_POSES = """\
# It holds the arm where it finds it, until a PoseStamped arrives here.
reference_type: pose
reference_topic: tool_pose"""
_STOPS_OF_A_SERVO = "# A stop ramps down within the limits above."
_FIRST_MOVE = 0.1  # radians or metres: enough to see, and small on real hardware


class NewArm:
    """The URDF stays where it is, since what it includes is found from there."""

    def __init__(self, arguments: Namespace, folder: Path) -> None:
        if not (is_robot_file(arguments.urdf) or is_topic(arguments.urdf)):
            raise PcmpcError(f"the name of {arguments.urdf} must end in .urdf or .xacro")
        self._arguments, self._folder, self._listen = arguments, folder, cache(description_on)
        self.locked: list[str] = list(arguments.lock)
        robot = self._robot()
        facts = robot.tracking_problem(interface="position").definition.arm
        assert facts
        served = {
            choice: [j for j in robot.joint_names if needed in facts.offered.get(j, ())]
            for choice, (needed, _) in _CHOICES.items()
        }
        self.interface = arguments.interface or _safest(served, bool(facts.offered))
        self.notes = [f"It will send {_CHOICES[self.interface][1]}."]
        if facts.offered:
            self._heed_tag(served, robot.joint_names)
        else:
            note = "The URDF has no <ros2_control> tag, so check what the driver takes."
            if self.interface == "effort":
                note += " For positions, run this again with --interface trajectory."
            self.notes.append(note)
        if self.interface == "effort":
            self.notes.append("If the driver cancels gravity, set driver_cancels_gravity.")
        robot = self._robot()
        self._joints = robot.joint_names
        needed = _CHOICES[self.interface][0]
        self._problem = robot.problem_for(interface=needed, tool=arguments.tool or "")
        self.notes.append(f"It drives {', '.join(self._joints)}. Leave any out with --lock JOINT.")

    def _heed_tag(self, served: dict[str, list[str]], joints: list[str]) -> None:
        offered, needed = [c for c, own in served.items() if own], _CHOICES[self.interface][0]
        if self.interface not in offered:
            raise PcmpcError(
                f"the URDF's <ros2_control> tag offers {needed} commands for no joint. "
                f"It allows: {', '.join(offered) or 'nothing that can be sent'}"
            )
        others = ", ".join(f"--interface {each}" for each in offered if each != self.interface)
        if others:
            self.notes.append(f"The <ros2_control> tag also allows {others}.")
        if lacking := [joint for joint in joints if joint not in served[self.interface]]:
            self.locked += lacking
            self.notes.append(f"Locked, for want of a {needed} command: {', '.join(lacking)}.")

    def _robot(self) -> Robot:
        values = {"model": self._arguments.urdf, **self._description(lambda file: file)}
        return load_robot(parse(SharedSettings, values), self._listen)

    def _description(self, named: Any) -> dict[str, Any]:
        limits = self._arguments.joint_limits
        values = {
            "xacro_arguments": self._arguments.xacro_arguments,
            "joint_limits_file": limits and named(limits),
            "locked_joints": self.locked,
            "tool_link": self._arguments.tool,
        }
        return {name: value for name, value in values.items() if value}

    def _portable(self, file: str) -> str:
        """So that the files still work in another user's workspace."""
        if is_topic(file) or is_package_path(file):
            return file
        path = Path(file).expanduser()
        real = path.parent.resolve() / path.name
        return as_package_path(path) or os.path.relpath(real, self._folder.resolve())

    def first_move(self) -> str:
        joint, values = self._joints[0], self._problem.parameters
        start, top = values[f"{joint}.goal"], values.get(f"{joint}.position.max", float("inf"))
        goal = start + _FIRST_MOVE if start + _FIRST_MOVE <= top else start - _FIRST_MOVE
        return f"{joint}.goal={goal:g}"

    def words(self) -> dict[str, str]:
        needed, is_streamed = _CHOICES[self.interface][0], self.interface == "trajectory"
        controller = "joint_trajectory_controller" if is_streamed else f"{needed}_controller"
        description = _lines(self._description(self._portable))
        if not self.locked:
            description += "\n# locked_joints: [finger]"
        if is_streamed:
            plugin = TRAJECTORY_PLUGIN
            commands = (
                f"command_type: joint_trajectory\ncommand_topic: {controller}/joint_trajectory"
            )
            interfaces = "command_interfaces: [position]\nstate_interfaces: [position]"
        else:
            plugin = "forward_command_controller/ForwardCommandController"
            commands = f"command_interface: {needed}\ncommand_topic: {controller}/commands"
            interfaces = f"interface_name: {needed}"
        if needed == "effort":
            commands += "\n" + _OF_TORQUES.format(as_yaml([f"{j}.position" for j in self._joints]))
        blocks = {
            "DESCRIPTION": description.strip(),
            "COMMANDS": commands,
            "LIMITS": indent(_lines(self._gentle_limits()), "  "),
            "STOPS": _STOPS_OF_TORQUES if needed == "effort" else _STOPS_OF_A_SERVO,
            "REFERENCE": _FOR_POSES if self._arguments.tool else _FOR_TRAJECTORIES,
            "INTERFACES": interfaces,
        }
        return {
            **{word: indent(text, "    ") for word, text in blocks.items()},
            "MODEL": as_yaml(self._portable(self._arguments.urdf)),
            "JOINTS": as_yaml(self._joints),
            "CONTROLLER": controller,
            "PLUGIN": plugin,
            **self._holding_words(),
        }

    def _holding_words(self) -> dict[str, str]:
        if self.interface != "effort":
            return {"HOLDER": "", "HOLDING": ""}
        values = holding_parameters(
            self._problem, self._problem.definition.table.values[:, 0], _RATE
        )
        for joint, gains in values.pop("gains", {}).items():
            values[f"gains.{joint}"] = gains
        return {
            "HOLDER": f"\n    {HOLDING}:\n      type: {TRAJECTORY_PLUGIN}",
            "HOLDING": f"\n\n# Any gains are for {_RATE} Hz or more.\n"
            + f"{HOLDING}:\n  ros__parameters:\n"
            + indent(_lines(values), "    "),
        }

    def _gentle_limits(self) -> dict[str, float]:
        values, limits = self._problem.parameters, {}
        for joint in self._joints:
            gentle = _GENTLE_SPEED[self._problem.definition.units[f"{joint}.position"]]
            wanted = {"velocity.max": gentle, "acceleration.max": gentle / _GENTLE_RUN_UP}
            if self.interface == "effort":
                wanted["velocity.min"] = -gentle
            for kind, most in wanted.items():
                if (name := f"{joint}.{kind}") in values:
                    limits[name] = min(values[name], most, key=abs)
        return limits or {f"{self._joints[0]}.position_weight": 1.0}  # ROS refuses an empty group


def _safest(served: dict[str, list[str]], has_tag: bool) -> str:
    """An interface that only a gripper has is not the arm's."""
    most = max(map(len, served.values()))
    return (
        next(c for c, own in served.items() if 2 * len(own) > most)
        if has_tag and most
        else "effort"
    )


def _lines(values: dict[str, Any]) -> str:
    return "\n".join(f"{as_yaml_key(name)}: {as_yaml(value)}" for name, value in values.items())
