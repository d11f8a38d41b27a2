"""A scenario: one parameter file, for the controller and the simulator together."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pcmpc_ros.errors import PcmpcError, closest, unknown
from pcmpc_ros.problem import Problem
from pcmpc_ros.scenario.model_loader import SHIPPED, anchored, model_in
from pcmpc_ros.scenario.parameter_file import CONTROLLER, SIMULATOR, ParameterFile, read_value
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import flag, is_setting, names_of, parse
from pcmpc_ros.settings.shared import SharedSettings
from pcmpc_ros.settings.simulator import SimulatorSettings

_KINDS = (ControllerSettings, SimulatorSettings)
_NAMES = tuple(dict.fromkeys(name for kind in _KINDS for name in names_of(kind)))
# Settings newer than the first release, whose names a user's model may have taken already.
_YIELDING = (
    "estimated_parameters", "horizon", "locked_joints", "measured", "measurement_noise",
    "offset_free", "path_orientations", "path_tolerance", "process_noise", "scaling",
    "state_age_from", "wait_for_watchdog", "watchdog_timeout",
)  # fmt: skip
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


def shipped_file(name: str) -> Path:
    """Finds config/ in a checkout, or under the prefix that pip or colcon installed to."""
    package = Path(__file__).absolute().parent.parent
    folders = [prefix / "share" / "pcmpc_ros" / "config" for prefix in package.parents]
    for folder in [package.resolve().parent / "config", *folders]:
        if (folder / f"{name}.yaml").is_file():
            return folder / f"{name}.yaml"
    raise PcmpcError(f"the shipped file {name}.yaml is missing. Install pcmpc_ros again")


def is_ros_own(name: str) -> bool:
    return name.partition(".")[0] in _ROS_OWN


def _is_any_setting(name: str) -> bool:
    return any(is_setting(kind, name) for kind in _KINDS)


def read_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise PcmpcError(f"expected NAME=VALUE, not {assignment!r}")
        values[name.removesuffix(":")] = read_value(name, text)
    return values


def qualified(values: Mapping[str, Any], parameters: Iterable[str]) -> dict[str, Any]:
    """Lets a model's parameter go by its bare name, where no first setting has that name."""
    bare = {name for name in parameters if name in _YIELDING or not _is_any_setting(name)}
    return {f"parameters.{n}" if n in bare else n: value for n, value in values.items()}


def values_for(file: ParameterFile, node: str, kind: type) -> dict[str, Any]:
    """What the file gives the node, less what a wildcard section holds for other nodes."""
    _warn_of_stray_sections(file, node, kind)
    values = {}
    for pattern in file.patterns_for(node):
        for name, value in file.sections[pattern].items():
            if is_ros_own(name):
                continue
            if is_setting(kind, name):
                value = file.checked(value)
                values[name] = anchored(value, file.path.parent) if name == "model" else value
            elif not pattern.endswith("*"):
                raise PcmpcError(f"{file.path}: {unknown('parameter', name, names_of(kind))}")
            elif not _is_any_setting(name):
                if closest(name.partition(".")[0], [each.partition(".")[0] for each in _NAMES]):
                    raise PcmpcError(f"{file.path}: {unknown('parameter', name, _NAMES)}")
                warnings.warn(
                    f"{file.path}: no pcmpc node uses the parameter {name!r}", stacklevel=1
                )
    return values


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


def with_shipped_start(values: Mapping[str, Any]) -> dict[str, Any]:
    """A simulator's values. A shipped model starts where its scenario does, unless told."""
    if "initial_state" in values or values.get("model") not in SHIPPED or "locked_joints" in values:
        return dict(values)
    return {**values, "initial_state": Scenario(values["model"]).simulator.initial_state}


class Scenario:
    def __init__(
        self, source: str, overrides: Mapping[str, Any] | None = None, namespace: str = ""
    ) -> None:
        """`source` is a shipped name or a parameter file."""
        path = shipped_file(source) if source in SHIPPED else Path(source).expanduser()
        if not path.exists():
            raise unknown("scenario", source, [*SHIPPED, "the path of a parameter file"])
        self.name, self._file = path.stem, ParameterFile(path)
        self._namespace = f"/{namespace.strip('/')}".rstrip("/")
        self._overrides = dict(overrides or {})
        if "model" in self._overrides:
            self._overrides["model"] = anchored(self._overrides["model"], Path())
        self.uses_sim_time = False
        self._controller_values = self._read(CONTROLLER, ControllerSettings)
        self._simulator_values = self._read(SIMULATOR, SimulatorSettings)

        self.problem: Problem = model_in({**self._controller_values, **self._overrides})
        self._overrides = qualified(self._overrides, self.problem.parameters)
        for name in self._overrides:
            if not _is_any_setting(name):
                raise unknown("parameter", name, dict.fromkeys([*_NAMES, *self.problem.parameters]))
        self.controller: ControllerSettings = self._settings(
            ControllerSettings, self._controller_values
        )

    @cached_property
    def simulator(self) -> SimulatorSettings:
        """It takes from the controller each shared setting that it does not give itself."""
        shared = {n: v for n, v in self._controller_values.items() if is_setting(SharedSettings, n)}
        settings = self._settings(
            SimulatorSettings, with_shipped_start({**shared, **self._simulator_values})
        )
        for name in (
            "model",
            "period",
            "locked_joints",
            "measured",
            "state_type",
            "state_topic",
            "command_type",
            "command_topic",
        ):
            if getattr(settings, name) != getattr(self.controller, name):
                raise PcmpcError(f"{self._file.path}: the two nodes differ in {name}")
        return settings

    def _read(self, name: str, kind: type) -> dict[str, Any]:
        node = f"{self._namespace}/{name}"
        if not any(pattern.endswith(name) for pattern in self._file.patterns_for(node)):
            node = f"/{name}"
        self._file.require_section_for(node, optional=name == SIMULATOR)
        if name == CONTROLLER:
            for pattern in self._file.patterns_for(node):
                given = self._file.sections[pattern].get("use_sim_time", self.uses_sim_time)
                self.uses_sim_time = flag("use_sim_time", self._file.checked(given))
        return values_for(self._file, node, kind)

    def _settings(self, kind: Any, values: Mapping[str, Any]) -> Any:
        overrides = {name: v for name, v in self._overrides.items() if is_setting(kind, name)}
        try:
            return parse(kind, {**values, **overrides}).for_problem(self.problem)
        except PcmpcError as error:
            raise PcmpcError(str(error) if overrides else f"{self._file.path}: {error}") from None
