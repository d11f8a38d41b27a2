"""pcmpc export."""

from __future__ import annotations

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from pcmpc_ros.cli.scenarios import whole_scenario
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.export.carried import check_settings
from pcmpc_ros.export.library import Example, Library
from pcmpc_ros.export.package import Package
from pcmpc_ros.reports.wording import printable
from pcmpc_ros.scenario.scenario import Scenario

_EXAMPLE_STEPS = 100
_PROCESSORS = {"x86": 8, "aarch64": 2, "other": 1}  # and their widest vectors


def _start_of(scenario: Scenario) -> list[float]:
    try:
        start = scenario.simulator.initial_state
    except PcmpcError:  # a file for a real machine need not be fit for a simulation
        start = ()
    return list(start or [0.0] * len(scenario.problem.states))


def export(arguments: Namespace) -> tuple[dict[str, Any], str]:
    scenario = whole_scenario(arguments.scenario, arguments.set)
    name = scenario.name.replace("-", "_") if arguments.name is None else arguments.name
    notes = check_settings(scenario, arguments.ros2_control)
    if arguments.ros2_control:
        name = f"{name.lower()}_mpc" if arguments.name is None else name
        return _package(scenario, name, arguments.output or Path(name), notes)
    return _library(scenario, name, arguments.output or Path(f"{name}_c"), notes)


def _package(
    scenario: Scenario, name: str, folder: Path, notes: list[str]
) -> tuple[dict[str, Any], str]:
    package = Package(name, scenario)
    files, notes = package.write(folder), [*notes, *package.notes]
    lines = [
        *map(printable, notes),
        f"Wrote the package {name}. Build it, and source it where the controller manager starts:",
        f"  colcon build --paths {printable(shlex.quote(str(folder)))}",
        "  source install/setup.bash",
        f"  ros2 launch {name} {name}.launch.py",
    ]
    data = {"name": name, "files": list(map(str, files)), "notes": notes}
    return {**data, "controller": package.controller}, "\n".join(lines)


def _library(
    scenario: Scenario, name: str, folder: Path, notes: list[str]
) -> tuple[dict[str, Any], str]:
    example = Example(scenario.name, _start_of(scenario), _EXAMPLE_STEPS)
    library = Library(name, scenario.problem, scenario.controller, example)
    files = library.write(folder)
    memory, stack = (
        {kind: library.words[f"{what}_{lanes}"] for kind, lanes in _PROCESSORS.items()}
        for what in ("MEMORY", "STACK")
    )
    header, source, program = (printable(shlex.quote(str(file))) for file in files[:3])
    lines = [
        *map(printable, notes),
        f"Wrote {header}, which describes it. A controller takes {memory['x86']:,} bytes on x86, "
        f"and {memory['other']:,} on a microcontroller. Try it:",
        f"  cc -O2 {program} {source} -lm -o {name}_example && ./{name}_example",
    ]
    data = {"name": name, "files": list(map(str, files)), "notes": notes}
    return {**data, "memory_bytes": memory, "stack_bytes": stack}, "\n".join(lines)
