"""Reads and declares a node's settings."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from pcmpc_ros.scenario.parameter_file import ParameterFile, read_value
from pcmpc_ros.scenario.sections import is_ros_own, values_for
from pcmpc_ros.settings.declaration import fields_of, flag, flatten


def given_values(node: Node, files: list[ParameterFile], kind: type) -> dict[str, Any]:
    """Each file's values in turn, then the command line's.

    rcl merges all these by section, which lets an earlier and more specific one win.
    """
    full_name, given = node.get_fully_qualified_name(), dict[str, Any]()
    for file in files:
        file.require_section_for(full_name)
        given |= values_for(file, full_name, kind)
        for pattern in file.patterns_for(full_name):
            if "use_sim_time" in file.sections[pattern]:
                given["use_sim_time"] = file.checked(file.sections[pattern]["use_sim_time"])
    given |= _command_line(node.get_name())
    if "use_sim_time" in given:
        simulated = flag("use_sim_time", given["use_sim_time"])
        node.set_parameters([Parameter("use_sim_time", value=simulated)])
    return {name: value for name, value in given.items() if not is_ros_own(name)}


def _command_line(node: str) -> dict[str, Any]:
    values = {}
    for option, rule in pairwise(sys.argv):
        if option in ("-p", "--param") and ":=" in rule:
            target, _, text = rule.partition(":=")
            owner, _, name = target.rpartition(":")
            if owner in ("", node):
                values[name] = read_value(name, text)
    return values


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
