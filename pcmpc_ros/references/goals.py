"""The values that a user has set for a reference's parameters, which outrank holding still."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import is_arm, joint_goals, turns_for_goal
from pcmpc_ros.settings.controller import ControllerSettings


class Goals:
    """Those in the parameter file outlast a stop. So do those set live, unless for an arm."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self._is_arm = is_arm(problem)
        #: An arm's position goals, each with its state, and then its velocity goals.
        of_joints = list(joint_goals(problem)) if self._is_arm else []
        self._positions = {n: i for i, n in enumerate(of_joints[: len(problem.inputs)])}
        self._at_rest = dict.fromkeys(of_joints[len(problem.inputs) :], 0.0)
        self._angles = problem.definition.angles
        self._names = {*settings.reference_parameters, *of_joints}
        self._lasting = {n: v for n, v in settings.parameters.items() if n in self._names}
        self._live: dict[str, Any] = {}
        self._new: dict[str, Any] = {}  # until there is a state to count their turns from

    def __bool__(self) -> bool:
        return bool(self._lasting or self._live or self._new)

    def any_of(self, names: Iterable[str]) -> bool:
        return bool(self) and any(n in {**self._lasting, **self._live, **self._new} for n in names)

    def perishes(self, name: str) -> bool:
        """Whether a stop would end a goal of this name that is set live."""
        return self._is_arm and name in self._names

    def set(self, values: Mapping[str, Any]) -> None:
        own = {name: value for name, value in values.items() if name in self._names}
        self.forget(own)
        (self._new if self._is_arm else self._lasting).update(own)

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            for group in (self._lasting, self._live, self._new):
                group.pop(name, None)

    def interrupt(self) -> None:
        self._live, self._new = {}, {}

    def at_start(self, state: np.ndarray, holding: Mapping[str, Any]) -> dict[str, Any]:
        """Each of an arm's joints is held, also those that no reference names."""
        here = {name: float(state[index]) for name, index in self._positions.items()}
        return {**here, **self._at_rest, **holding, **self._lasting, **self._live}

    def newly_set(self, state: np.ndarray) -> dict[str, Any]:
        new, self._new = self._new, {}
        for name, value in new.items():
            if (index := self._positions.get(name)) in self._angles:
                new[name] = np.add(value, turns_for_goal(np.ravel(value)[0], state[index]))
        self._live.update(new)
        return new
