"""Writes the limits of MoveIt's joint_limits.yaml into a URDF's joints."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import yaml

from pcmpc_ros.errors import PcmpcError, finite_number, positive_number

# Each attribute of <limit>, with the file's switch for it and its key.
_KEYS = {
    "lower": ("has_position_limits", "min_position"),
    "upper": ("has_position_limits", "max_position"),
    "velocity": ("has_velocity_limits", "max_velocity"),
    "acceleration": ("has_acceleration_limits", "max_acceleration"),
    "effort": ("has_effort_limits", "max_effort"),
}


class _Loader(yaml.SafeLoader):
    """With xacro's tags for angles, since a description and MoveIt may share the file."""


_Loader.add_constructor("!degrees", lambda _, node: math.radians(float(node.value)))
_Loader.add_constructor("!radians", lambda _, node: float(node.value))


def apply_joint_limits(robot: Element, path: Path) -> None:
    """A limit that the file switches off stays as the URDF has it."""
    joints = {joint.get("name"): joint for joint in robot.findall("joint")}
    try:
        listed = _entries(path)
        if not listed.keys() & joints.keys():
            raise PcmpcError(f"it has {', '.join(map(str, listed))}, but none of the URDF's joints")
        for name, entry in listed.items():
            if name in joints:
                _apply(joints[name], entry)
            else:
                warnings.warn(f"{path}: the URDF has no joint {name!r}", stacklevel=1)
    except PcmpcError as error:
        raise PcmpcError(f"its joint limits, {path}: {error}") from None


def _entries(path: Path) -> dict[Any, dict]:
    try:
        found = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise PcmpcError(f"cannot read it: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        raise PcmpcError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    for _ in range(4):  # in a parameter file, they lie under a node's name
        if isinstance(found, dict) and "joint_limits" not in found and len(found) == 1:
            (found,) = found.values()
    listed = found.get("joint_limits") if isinstance(found, dict) else None
    if not isinstance(listed, dict) or not all(isinstance(e, dict) for e in listed.values()):
        raise PcmpcError("it needs `joint_limits:`, and under that each joint with its limits")
    return listed


def _apply(joint: Element, entry: dict) -> None:
    if (limit := joint.find("limit")) is None:
        limit = SubElement(joint, "limit")
    for attribute, (switch, key) in _KEYS.items():
        if key in entry and entry.get(switch, True):
            value, what = entry[key], f"{key} of {joint.get('name')}"
            with suppress(ValueError):  # PyYAML takes 1e-3 for text
                value = float(value) if isinstance(value, str) else value
            is_position = attribute in ("lower", "upper")
            value = (finite_number if is_position else positive_number)(what, value)
            limit.set(attribute, repr(value))
    is_bounded = entry.get("has_position_limits") and {"min_position", "max_position"} <= {*entry}
    if is_bounded and joint.get("type") == "continuous":
        joint.set("type", "revolute")
