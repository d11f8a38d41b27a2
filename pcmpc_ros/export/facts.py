"""What a plugin's loop must know of a scenario: its interfaces, goals and guards, as C++."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.export.text import escaped
from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.guards import FollowingGuard, SpeedGuard, VelocityGuard
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import bandwidth_at, field_of, is_arm, joints_of, radians_of
from pcmpc_ros.references.base import state_for
from pcmpc_ros.settings.controller import ControllerSettings

_KNOWN_WHEN_IT_RUNS = ("period", "max_corrections", "max_failures")


def _cpp(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{{{', '.join(map(_cpp, value))}}}"
    if isinstance(value, str):
        return f'"{escaped(value)}"'
    if isinstance(value, float) and math.isinf(value):
        return "UNLIMITED" if value > 0 else "-UNLIMITED"
    return "NONE" if value is None else json.dumps(value)


def _rows(rows: Iterable[tuple]) -> str:
    return "\n".join(f"  {_cpp(row)}," for row in rows)


class Facts:
    """`problem` is in the form that is solved."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self._problem, self._settings = problem, settings
        self._table = problem.definition.table.changed(settings.parameters)
        self.states, self.notes = list(settings.fields_of_states(problem)), list[str]()
        if joints_of(problem):
            self.states = [field_of(name) for name in problem.state_names]
        elif settings.state_type != "joint_state":
            raise PcmpcError(
                f"a plugin reads joint interfaces, but state_type is {settings.state_type}"
            )
        self.commands, self._goals = self._command_interfaces(), self._find_goals()
        #: What the reference interfaces are named after.
        self.joints = [goal[0] for goal in self._goals]

    def words(self) -> dict[str, object]:
        problem, settings, rows = self._problem, self._settings, self._table.rows
        limits = problem.definition.symbolic.limits
        joints = joints_of(problem) if is_arm(problem) else []
        kinds = "damping", "position_weight", "effort_weight"
        radians = radians_of(problem).tolist() if joints else []
        tops = np.nan_to_num(np.abs(self._table.input_bounds()).max(axis=0), posinf=0.0).tolist()
        return {
            "STATE_FACTS": _rows(self._state_facts()),
            "COMMAND_INTERFACES": ", ".join(map(_cpp, self.commands)),
            "GOAL_COUNT": len(self._goals),
            "GOALS": _rows(self._goals),
            "JOINT_COUNT": len(joints),
            "JOINTS": _rows(
                (radians[j], tops[j], *(rows[f"{joint}.{kind}"] for kind in kinds))
                for j, joint in enumerate(joints)
            ),
            "BANDWIDTH": repr(bandwidth_at(problem.sample_time)),
            "LOOP_CORRECTIONS": settings.max_corrections,
            "MAX_FAILURES": settings.max_failures,
            "HAS_RATES": _cpp(bool(limits.rate or limits.rate_weight)),
            "IS_SAFE_STATED": _cpp(bool(settings.safe_input)),
            "STATED_SAFE_INPUT": ", ".join(map(repr, settings.safe_input or ())),
            "DESCRIPTION": self._description(),
        }

    def _command_interfaces(self) -> list[str]:
        problem, settings = self._problem, self._settings
        if joints := joints_of(problem):
            return [f"{joint}/effort" for joint in joints]
        if settings.command_type == "joint_state":
            return list(settings.command_fields)
        joints = list(dict.fromkeys(field.rpartition("/")[0] for field in self.states))
        if settings.command_type != "array" or len(joints) < len(problem.inputs):
            raise PcmpcError(
                "a plugin writes joint interfaces. Name them by "
                "command_type: joint_state and command_fields"
            )
        guessed = [f"{joint}/effort" for joint in joints[: len(problem.inputs)]]
        pairs = ", ".join(f"{a} to {b}" for a, b in zip(problem.input_names, guessed, strict=True))
        self.notes.append(
            f"An array names no joint, so it writes {pairs}. "
            "Check command_interfaces in its parameter file"
        )
        return guessed

    def _find_goals(self) -> list[tuple]:
        """As a Goal of types.hpp."""
        problem, settings, rows = self._problem, self._settings, self._table.rows
        guard = FollowingGuard(problem, settings)
        most: dict[Any, float] = dict(zip(guard.states, guard.most.tolist(), strict=True))
        if is_arm(problem):
            named = enumerate(joints_of(problem))
            return [
                (j, rows[f"{j}.goal"], rows[f"{j}.velocity_goal"], i, most[i]) for i, j in named
            ]
        sources = dict(zip(settings.reference_parameters, settings.reference_fields, strict=False))
        for name in settings.reference_parameters:
            state = state_for(problem, name)
            sources.setdefault(name, f"{name}/position" if state is None else self.states[state])
        speeds = {
            source: rows[name] for name, source in sources.items() if source.endswith("/velocity")
        }
        goals = []
        for name, source in sources.items():
            joint, _, kind = source.rpartition("/")
            if kind == "velocity" and f"{joint}/position" in sources.values():
                continue
            state = self.states.index(source) if source in self.states else state_for(problem, name)
            is_place = kind == "position"
            speed = speeds.get(f"{joint}/velocity") if is_place else None
            goals.append(
                (joint if is_place else name, rows[name], speed, state, most.get(state, math.inf))
            )
        return goals

    def _state_facts(self) -> Iterable[tuple]:
        problem, settings, table = self._problem, self._settings, self._table
        speeds, velocities = SpeedGuard(problem, settings), VelocityGuard(problem, settings)
        rates = dict(velocities.pairs)
        tolerances = dict(zip(rates, velocities.tolerance.tolist(), strict=True))
        form = problem.definition.symbolic
        row_of: dict[Any, int] = {parameter: row for row, parameter in enumerate(form.parameters)}
        for i, (name, field) in enumerate(zip(problem.state_names, self.states, strict=True)):
            bounds = (
                (row_of.get(group.get(i)), float(table.limits[side, i, 0]))
                for side, group in enumerate((form.limits.lower, form.limits.upper))
            )
            ratio = (
                float(settings.overspeed_ratio) if speeds.is_on and i in speeds.states else np.inf
            )
            is_angle = i in problem.definition.angles
            yield name, field, is_angle, *bounds, ratio, rates.get(i), tolerances.get(i, math.inf)

    def _description(self) -> str:
        description = describe(self._problem, self._settings, "c")
        known = {
            n: v for n, v in description.pop("settings").items() if n not in _KNOWN_WHEN_IT_RUNS
        }
        text = f"{json.dumps(known)[1:]}, {json.dumps(description)[1:]}"
        lines = textwrap.wrap(text, 80, expand_tabs=False, drop_whitespace=False)
        return "\n".join(f"  {_cpp(line)}" for line in lines)
