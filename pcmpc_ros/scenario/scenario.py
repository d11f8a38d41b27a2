"""A scenario: one parameter file, for the controller and the simulator together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.problem import Problem
from pcmpc_ros.scenario.model_loader import SHIPPED, Listen, is_topic, model_in
from pcmpc_ros.scenario.parameter_file import CONTROLLER, SIMULATOR, ParameterFile, read_value
from pcmpc_ros.scenario.sections import NAMES, is_any_setting, qualified, values_for, with_anchor
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import flag, is_setting, parse
from pcmpc_ros.settings.shared import SharedSettings
from pcmpc_ros.settings.simulator import SimulatorSettings


def shipped_file(name: str) -> Path:
    """Finds config/ in a checkout, or under the prefix that pip or colcon installed to."""
    package = Path(__file__).absolute().parent.parent
    folders = [prefix / "share" / "pcmpc_ros" / "config" for prefix in package.parents]
    for folder in [package.resolve().parent / "config", *folders]:
        if (folder / f"{name}.yaml").is_file():
            return folder / f"{name}.yaml"
    raise PcmpcError(f"the shipped file {name}.yaml is missing. Install pcmpc_ros again")


def read_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise PcmpcError(f"expected NAME=VALUE, not {assignment!r}")
        values[name.removesuffix(":")] = read_value(name, text)
    return values


def with_shipped_start(values: Mapping[str, Any]) -> dict[str, Any]:
    """A simulator's values. A shipped model starts where its scenario does, unless told."""
    if "initial_state" in values or values.get("model") not in SHIPPED or "locked_joints" in values:
        return dict(values)
    return {**values, "initial_state": Scenario(values["model"]).simulator.initial_state}


class Scenario:
    def __init__(
        self,
        source: str,
        overrides: Mapping[str, Any] | None = None,
        namespace: str = "",
        listen: Listen | None = None,
    ) -> None:
        """`source` is a shipped name or a parameter file.

        Without `listen`, a model on a topic is left to the nodes, and so is the check of its
        settings: whatever publishes it may start only after them.
        """
        path = shipped_file(source) if source in SHIPPED else Path(source).expanduser()
        if not path.exists():
            raise unknown("scenario", source, [*SHIPPED, "the path of a parameter file"])
        self.name, self._file = path.stem, ParameterFile(path)
        self._namespace = f"/{namespace.strip('/')}".rstrip("/")
        self._overrides = {n: with_anchor(n, v, Path()) for n, v in (overrides or {}).items()}
        self.uses_sim_time = False
        self._controller_values = self._read(CONTROLLER, ControllerSettings)
        self._simulator_values = self._read(SIMULATOR, SimulatorSettings)
        if "use_sim_time" in self._overrides:
            self.uses_sim_time = flag("use_sim_time", self._overrides.pop("use_sim_time"))

        self._values, self._listen = {**self._controller_values, **self._overrides}, listen
        self.is_deferred = is_topic(self._values.get("model")) and listen is None
        known = [name for name in self._overrides if "." in name and not is_any_setting(name)]
        known = known if self.is_deferred else list(self.problem.parameters)
        self._overrides = qualified(self._overrides, known)
        for name in self._overrides:
            if not is_any_setting(name):
                raise unknown("parameter", name, dict.fromkeys([*NAMES, *known]))
        self.controller: ControllerSettings = self._settings(
            ControllerSettings, self._controller_values
        )

    @property
    def given_settings(self) -> set[str]:
        """The controller's settings that the file or a change names."""
        names = (*self._controller_values, *self._overrides)
        return {name.partition(".")[0] for name in names if is_setting(ControllerSettings, name)}

    @cached_property
    def problem(self) -> Problem:
        return model_in(self._values, self._listen)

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
            "xacro_arguments",
            "command_interface",
            "measured",
            "state_type",
            "state_topic",
            "command_type",
            "command_topic",
        ):
            is_left_open = name == "measured" and name not in self._values  # a servo reads less
            if getattr(settings, name) != (() if is_left_open else getattr(self.controller, name)):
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
            settings = parse(kind, {**values, **overrides})
            return settings if self.is_deferred else settings.for_problem(self.problem)
        except PcmpcError as error:
            raise PcmpcError(str(error) if overrides else f"{self._file.path}: {error}") from None
