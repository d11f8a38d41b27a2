"""Reads and declares a node's settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from pcmpc_ros.scenario.model_loader import anchored
from pcmpc_ros.scenario.parameter_file import ParameterFile
from pcmpc_ros.scenario.scenario import is_ros_own, values_for
from pcmpc_ros.settings.declaration import fields_of, flatten, is_setting


def given_values(node: Node, files: list[ParameterFile], kind: type) -> dict[str, Any]:
    """The values that rcl gave the node, which is left with none of them declared."""
    given = {n: p.value for n, p in node.get_parameters_by_prefix("").items() if not is_ros_own(n)}
    for name in given:
        node.undeclare_parameter(name)
    full_name = node.get_fully_qualified_name()
    for file in files:
        file.require_section_for(full_name)
        values_for(file, full_name, kind)
        for pattern in file.patterns_for(full_name):
            section = file.sections[pattern]
            given = {n: v for n, v in given.items() if is_setting(kind, n) or n not in section}
            if "model" in section and section["model"] == given.get("model"):
                given["model"] = anchored(given["model"], file.path.parent)
    return given


def declare(node: Node, settings: Any, live: Mapping[str, Any]) -> None:
    """Declares the settings read-only, and these model parameters as open to change."""
    fields = fields_of(settings)
    tunable = {
        f"parameters.{name}": list(value) if isinstance(value, tuple) else value
        for name, value in live.items()
    }
    for name, value in {**flatten(settings), **tunable}.items():
        descriptor = ParameterDescriptor(
            description=fields[name.partition(".")[0]].metadata["about"],
            read_only=name not in tunable,
            dynamic_typing=name in tunable,  # so that 2 serves for 2.0, and a list for a preview
        )
        node.declare_parameter(name, value, descriptor, ignore_override=True)
