"""What a run's ticks mean, as plain data, so that a bag can be read without its model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pcmpc_ros import __version__
from pcmpc_ros.loop.tick import FORMAT_VERSION
from pcmpc_ros.problem import Problem
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import flatten


def describe(problem: Problem, settings: ControllerSettings, backend: str) -> dict[str, Any]:
    table, form = problem._table.changed(settings.parameters), problem._symbolic
    names = (*problem.state_names, *problem.input_names)
    parameter_of = dict(zip(form.parameters, table.rows, strict=True))
    bounds: dict[str, list[Any]] = {}
    for side, limits in enumerate((form.limits.lower, form.limits.upper)):
        for index, limit in limits.items():
            at_start = float(table.limits[side, index, 0])
            bounds.setdefault(names[index], [None, None])[side] = parameter_of.get(limit, at_start)
    return {
        "format": FORMAT_VERSION,
        "version": __version__,
        "fingerprint": problem._fingerprint,
        "backend": backend,
        "settings": flatten(settings),
        "states": list(problem.state_names),
        "inputs": list(problem.input_names),
        "parameters": list(table.rows),
        "angles": [problem.state_names[index] for index in problem._angles],
        "units": problem._units,
        "bounds": bounds,
        "targets": _targets(problem, parameter_of),
        "horizon": problem.horizon,
        "sample_time": problem.sample_time,
    }


def _targets(problem: Problem, parameter_of: Mapping[Any, str]) -> dict[str, str]:
    """For each state or input v whose cost has a term in v - p, the parameter p."""
    form = problem._symbolic
    names = (*problem.state_names, *problem.input_names)
    name_of = dict(zip((*form.states, *form.inputs), names, strict=True))
    sums = form.stage_cost.find(lambda term: term.is_Add and len(term.args) == 2)
    return {
        name_of[sign * variable]: parameter_of[-sign * other]
        for term in sorted(sums, key=str)
        for variable, other in (term.args, term.args[::-1])
        for sign in (1, -1)
        if sign * variable in name_of and -sign * other in parameter_of
    }
