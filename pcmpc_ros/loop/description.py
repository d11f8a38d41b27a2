"""What a run's ticks mean, as plain data, so that a bag can be read without its model."""

from __future__ import annotations

from typing import Any

from pcmpc_ros import __version__
from pcmpc_ros.backends.base import REUSES
from pcmpc_ros.loop.tick import ESTIMATED_FORMAT, PLAIN_FORMAT
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import interface_of, joints_of
from pcmpc_ros.problem.loads import load_names
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import flatten


def describe(problem: Problem, settings: ControllerSettings, backend: str) -> dict[str, Any]:
    table, form = problem.definition.table.changed(settings.parameters), problem.definition.symbolic
    names = (*problem.state_names, *problem.input_names)
    parameter_of = dict(zip(form.parameters, table.rows, strict=True))
    bounds: dict[str, list[Any]] = {}
    for side, limits in enumerate((form.limits.lower, form.limits.upper)):
        for index, limit in limits.items():
            at_start = float(table.limits[side, index, 0])
            bounds.setdefault(names[index], [None, None])[side] = parameter_of.get(limit, at_start)
    kind: dict[str, Any] = {"format": PLAIN_FORMAT}
    learned = [*settings.estimated_parameters, *load_names(problem) * settings.offset_free]
    if interface_of(problem) == "effort":
        rotors = [f"{joint}.rotor_inertia" for joint in joints_of(problem)]
        kind["learned"] = learned = list(dict.fromkeys([*learned, *load_names(problem), *rotors]))
    if settings.estimates(problem):
        readings = list(settings.readings(problem))
        kind = {"format": ESTIMATED_FORMAT, "readings": readings, "learned": learned}
    if problem.definition.arm:
        kind |= {"urdf": problem.definition.arm.urdf, "interface": interface_of(problem)}
    return {
        **kind,
        "version": __version__,
        "fingerprint": problem.definition.fingerprint,
        "backend": backend,
        "reuses": REUSES,
        "settings": flatten(settings),
        "states": list(problem.state_names),
        "inputs": list(problem.input_names),
        "parameters": list(table.rows),
        "angles": [problem.state_names[index] for index in problem.definition.angles],
        "units": problem.definition.units,
        "bounds": bounds,
        "targets": problem.definition.targets,
        "horizon": problem.horizon,
        "sample_time": problem.sample_time,
    }
