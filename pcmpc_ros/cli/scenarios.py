"""A scenario for a command, which fetches the URDF itself if that is on a topic."""

from __future__ import annotations

import importlib
from collections.abc import Iterable

from pcmpc_ros.ros.executables import require_ros
from pcmpc_ros.scenario.scenario import Scenario, read_assignments


def description_on(topic: str) -> str:
    require_ros()
    return importlib.import_module("pcmpc_ros.ros.description_listener").fetch_description(topic)


def whole_scenario(source: str, assignments: Iterable[str] = ()) -> Scenario:
    return Scenario(source, read_assignments(assignments), listen=description_on)
