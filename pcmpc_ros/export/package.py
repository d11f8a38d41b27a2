"""Writes a controller as a plugin for ros2_control, in an ament_cmake package."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.export.facts import Facts
from pcmpc_ros.export.folder import write_files
from pcmpc_ros.export.library import Example, Library
from pcmpc_ros.export.text import filled, template
from pcmpc_ros.problem.joints import is_arm, is_servo, radians_of
from pcmpc_ros.problem.loads import as_solved
from pcmpc_ros.robots.holding import (
    HOLDING,
    TRAJECTORY_PLUGIN,
    holding_parameters,
    is_held_by_efforts,
)
from pcmpc_ros.scenario.scenario import Scenario

_SOURCES = Path(__file__).parent / "plugin"
_IN_FRONT = "joint_trajectory_controller"
_TAKEN = (
    "controller_interface", "controller_manager", "hardware_interface", "launch", "launch_ros",
    "pcmpc", "pcmpc_ros", "pluginlib", "rclcpp", "std_msgs", "trajectory_msgs", _IN_FRONT,
)  # fmt: skip
_GOAL_TOLERANCE = 0.05  # radians, unless the scenario says. A plugin learns no load, so it is wide
_RATE = 1000  # Hz, for a manager that takes this file as its own
_SLOWEST_RATE = 500  # that the holding controller's gains bear
_CORRECTIONS_A_CYCLE = 4  # unless the scenario says. What they leave, the next cycle goes on with


class Package:
    def __init__(self, name: str, scenario: Scenario) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name):
            raise PcmpcError(
                f"a package's name {name!r} must be small letters and digits, joined by _"
            )
        if name in _TAKEN or f"{name}_controller" in (_IN_FRONT, HOLDING):
            raise PcmpcError(
                f"the name {name!r} is taken by a package or a controller that it needs"
            )
        if is_servo(scenario.problem):
            raise PcmpcError(
                "a plugin cannot carry command_interface position or velocity. For an arm's own "
                "servos, run the node with command_type: joint_trajectory"
            )
        settings = scenario.controller
        corrections = (
            settings.max_corrections
            if "max_corrections" in scenario.given_settings
            else _CORRECTIONS_A_CYCLE
        )
        # The other methods move the plan on by a whole stage in each cycle.
        self._settings = replace(settings, method="pc", max_corrections=corrections)
        self._problem = as_solved(scenario.problem, offset_free=False)
        if "goal_tolerance" not in scenario.given_settings:
            self._settings = replace(self._settings, goal_tolerance=_GOAL_TOLERANCE)
        self._facts = Facts(self._problem, self._settings)
        self._library = Library("mpc", self._problem, self._settings, Example(scenario.name, (), 0))
        self._name, self.controller, self.notes = name, f"{name}_controller", self._facts.notes
        if not is_arm(self._problem):
            self.notes.append(
                "After a stop, the safe input stays. "
                "For more, name fallback_controllers in its parameter file"
            )

    def write(self, folder: Path) -> list[Path]:
        controllers = self._controllers()
        spawned = self.controller, *([n] if n in controllers else [] for n in (_IN_FRONT, HOLDING))
        words = {**self._library.words, **self._facts.words(), "PACKAGE": self._name}
        words["SPAWNED"] = ", ".join(map(repr, spawned)).replace("'", '"')
        templates = {
            "CMakeLists.txt": "plugin_CMakeLists.txt",
            "package.xml": "package.xml",
            "plugin.xml": "plugin.xml",
            f"launch/{self._name}.launch.py": "plugin.launch.py",
            "src/scenario.hpp": "scenario.hpp",
        }
        types = {
            n: {k: c[k] for k in ("type", "fallback_controllers") if k in c}
            for n, c in controllers.items()
        }
        sections = {"controller_manager": {"update_rate": _RATE, **types}, **controllers}
        files = {
            "config/controllers.yaml": _parameter_file(sections),
            **{file: filled(template(each), words) for file, each in templates.items()},
            **{f"src/{file}": text for file, text in self._library.sources().items()},
            **{f"src/{file.name}": file.read_text() for file in sorted(_SOURCES.iterdir())},
        }
        return write_files(folder, files)

    def _controllers(self) -> dict[str, dict[str, Any]]:
        facts, problem = self._facts, self._problem
        ours = {
            "type": f"{self._name}/Controller",
            "state_interfaces": facts.states,
            "command_interfaces": facts.commands,
            "max_corrections": self._settings.max_corrections,
        }
        if not is_arm(problem):
            return {self.controller: ours}
        in_front = {
            "joints": facts.joints,
            "command_joints": [f"{self.controller}/{joint}" for joint in facts.joints],
            "command_interfaces": ["position", "velocity", "acceleration"],
            "state_interfaces": ["position", "velocity"],
            # With none, its action succeeds wherever the arm is.
            "constraints": {
                "goal_time": self._settings.goal_time,
                **{
                    joint: {"goal": self._settings.goal_tolerance * radian}
                    for joint, radian in zip(
                        facts.joints, radians_of(problem).tolist(), strict=True
                    )
                },
            },
        }
        if is_held_by_efforts(problem):
            ours["weight_topic"] = f"{HOLDING}/joint_trajectory"
        values = problem.definition.table.changed(self._settings.parameters).values[:, 0]
        return {
            self.controller: {**ours, "fallback_controllers": [HOLDING]},
            _IN_FRONT: {"type": TRAJECTORY_PLUGIN, **in_front},
            HOLDING: {
                "type": TRAJECTORY_PLUGIN,
                **holding_parameters(problem, values, _SLOWEST_RATE),
            },
        }


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:  # ROS cannot read them
        return True


def _parameter_file(sections: dict[str, dict[str, Any]]) -> str:
    nested = {f"/**/{node}": {"ros__parameters": values} for node, values in sections.items()}
    text = yaml.dump(nested, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=1000)
    return f"# Copy this to change it. The model's values go in as parameters.NAME.\n{text}"
