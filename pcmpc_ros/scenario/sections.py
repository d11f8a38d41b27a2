"""Which of a file's values are a node's own, and which may be another node's."""

from __future__ import annotations

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pcmpc_ros.errors import PcmpcError, closest, unknown
from pcmpc_ros.scenario.model_loader import anchored, anchored_file, is_robot
from pcmpc_ros.scenario.parameter_file import CONTROLLER, SIMULATOR, ParameterFile
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import fields_of, is_setting, names_of, parse
from pcmpc_ros.settings.shared import SharedSettings
from pcmpc_ros.settings.simulator import SimulatorSettings

_KINDS = (ControllerSettings, SimulatorSettings)
NAMES = tuple(dict.fromkeys(name for kind in _KINDS for name in names_of(kind)))
# A model or a `/**` section written for release 0.1 may use these names for something else.
_NEWER = (
    "estimated_parameters", "horizon", "locked_joints", "measured", "measurement_noise",
    "offset_free", "path_orientations", "path_tolerance", "process_noise", "scaling", "sensors",
    "state_age_from", "wait_for_watchdog", "watchdog_timeout", "events_executor",
    "realtime_cpu", "realtime_memory_lock", "realtime_priority", "max_following_error",
    "overspeed_ratio", "velocity_tolerance", "command_interface", "driver_cancels_gravity",
    "xacro_arguments", "joint_limits_file", "stop_controller", "tool_link", "spheres", "planes",
    "path_reverses", "transform_timeout", "serve_action", "goal_tolerance", "goal_time",
)  # fmt: skip
# Other nodes have these too, so they do not show that a file is new.
_COMMON = (
    "horizon", "locked_joints", "tool_link", "transform_timeout", "goal_tolerance", "goal_time",
)  # fmt: skip
# In any file, a slip of a letter or two in one of these is an error.
_VITAL = (
    "command_interface", "driver_cancels_gravity", "max_following_error", "overspeed_ratio",
    "velocity_tolerance", "wait_for_watchdog", "watchdog_timeout", "stop_controller",
)  # fmt: skip
_LIMIT = re.compile(r".+\.(position|velocity|acceleration|effort)\.(min|max)")
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_A_SLIP = 0.9  # difflib's likeness


def _head(name: str) -> str:
    return name.partition(".")[0]


def is_ros_own(name: str) -> bool:
    return _head(name) in _ROS_OWN


def is_any_setting(name: str) -> bool:
    return any(is_setting(kind, name) for kind in _KINDS)


def qualified(values: Mapping[str, Any], parameters: Iterable[str]) -> dict[str, Any]:
    """Lets a model's parameter go by its bare name, where no first setting has that name."""
    bare = {name for name in parameters if _head(name) in _NEWER or not is_any_setting(name)}
    return {f"parameters.{n}" if n in bare else n: value for n, value in values.items()}


def with_anchor(name: str, value: Any, folder: Path) -> Any:
    """The value, with any file that it names made absolute."""
    if name == "joint_limits_file":
        return anchored_file(value, folder)
    return anchored(value, folder) if name == "model" else value


def values_for(file: ParameterFile, node: str, kind: type) -> dict[str, Any]:
    """What the file gives the node, less what a wildcard section holds for other nodes."""
    _warn_of_stray_sections(file, node, kind)
    values = {}
    for pattern in file.patterns_for(node):
        section = file.sections[pattern]
        foreign = _foreign(file, section) if pattern.endswith("*") else {}
        for name, value in section.items():
            if name in foreign:
                warnings.warn(f"{file.path}: {foreign[name]}", stacklevel=1)
            elif is_setting(kind, name):
                values[name] = with_anchor(name, file.checked(value), file.path.parent)
            elif not (pattern.endswith("*") or is_ros_own(name)):
                raise PcmpcError(f"{file.path}: {unknown('parameter', name, names_of(kind))}")
    return values


def _foreign(file: ParameterFile, section: Mapping[str, Any]) -> dict[str, str]:
    """A wildcard section's names that are not ours, each with its warning.

    A newer setting's misspelt name or bad value is an error only if the file is surely new.
    """
    faults = {
        name: _fault(file, section, name)
        for name in section
        if _head(name) in _NEWER and is_any_setting(name)
    }
    is_arm = any(is_robot(each.get("model")) for each in file.sections.values())
    is_new = is_arm or any(not fault and name not in _COMMON for name, fault in faults.items())
    foreign = {
        name: f"{name} is taken for another node's parameter. As ours it is wrong: {fault}"
        for name, fault in faults.items()
        if fault and not (is_new or _is_slip(name, section[name]))
    }
    for name in (name for name in section if not (is_any_setting(name) or is_ros_own(name))):
        if is_arm and _LIMIT.fullmatch(name):
            raise PcmpcError(f"{file.path}: the limit {name} must stand under `parameters:`")
        if _is_misspelt(name, section, is_new):
            raise PcmpcError(f"{file.path}: {unknown('parameter', name, NAMES)}")
        hint = f". Did you mean {match!r}?" if (match := closest(_head(name), _NEWER)) else ""
        foreign[name] = f"no pcmpc node uses the parameter {name!r}{hint}"
    return foreign


def _is_misspelt(name: str, section: Mapping[str, Any], is_new: bool) -> bool:
    head = _head(name)
    is_ros2_controls = name == "command_interfaces" and {"joints", "state_interfaces"} & {*section}
    if is_ros2_controls or (head == "joint_limits" and head != name):
        return False
    slips = difflib.get_close_matches(head, _VITAL, cutoff=_A_SLIP)
    if slips and not head.startswith(slips[0]):
        return True
    return bool(closest(head, {*map(_head, NAMES)} - (set() if is_new else {*_NEWER})))


def _fault(file: ParameterFile, section: Mapping[str, Any], name: str) -> str:
    if _head(name) == "sensors":
        key = f"{name.rpartition('.')[0]}.measured"
        return "" if key in section else f"the parameter {key} is required"
    try:
        parse(ControllerSettings, {name: file.checked(section[name])})
    except PcmpcError as error:
        return str(error)
    return ""


def _is_slip(name: str, value: Any) -> bool:
    """Whether a wrong value makes no sense for anybody else either."""
    if name.endswith("_noise"):
        values = value if isinstance(value, list) else [value]
        return any(isinstance(each, (int, float)) and each < 0 for each in values)
    choices = getattr(fields_of(ControllerSettings)[_head(name)].metadata["check"], "choices", ())
    return bool(closest(str(value), choices))


def _warn_of_stray_sections(file: ParameterFile, node: str, kind: type) -> None:
    """ROS ignores our settings under a name that is not ours, even a safe input."""
    name, own = node.rpartition("/")[2], file.patterns_for(node)
    for pattern, section in file.sections.items():
        theirs = pattern.rpartition("/")[2]
        if pattern in own or (theirs != name and theirs in (CONTROLLER, SIMULATOR)):
            continue
        if theirs == name and any(each.endswith(name) for each in own):
            continue  # the same node in another namespace has a section of its own
        found = [each for each in section if is_setting(kind, each)]
        if kind is SimulatorSettings:  # the controller speaks for the shared ones
            found = [each for each in found if not is_setting(SharedSettings, each)]
        if found:
            warnings.warn(
                f"{file.path}: the section {pattern} has {', '.join(found)}, but does not apply "
                f"to {node}. If it is meant to, name it /**/{name}",
                stacklevel=1,
            )
