"""What every kind of reference does."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.settings.controller import ControllerSettings


class Notice(NamedTuple):
    text: str
    is_warning: bool = False


class Reference:
    """Until something is asked of it, a path or a trajectory holds the machine where it is."""

    #: Whether it sets its parameters anew at each tick.
    is_moving = False

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.names = settings.reference_parameters
        self.status = "none"  # for the diagnostics
        self.notices: list[Notice] = []  # for the log. The caller empties it
        self._ahead = np.arange(problem.horizon + 1) * problem.sample_time
        self._goals = set(self.names) & set(settings.parameters)  # those that the user has set
        self._is_starting = True

    def receive(self, message: Any, now: int) -> dict[str, Any]:
        """Takes a message or refuses it whole. Returns the values that apply at once."""
        raise NotImplementedError

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        """The values over the horizon that starts at this time and state.

        `frame` is the state's, and `table` holds the parameters' present values.
        """
        return {}

    def tuned(self, names: Iterable[str]) -> None:
        self._goals.update(set(names) & set(self.names))

    def interrupt(self, deliberately: bool) -> None:
        """Control has stopped, so the machine may be elsewhere at the next preview."""
        self._is_starting = True

    def drop(self, cause: str) -> None:
        """Gives up what it follows, and holds the machine at the next preview."""
        self.is_moving, self._is_starting = False, True
        self._warn(f"dropped the reference: {cause}")

    def _held(self, values: dict[str, float]) -> dict[str, Any]:
        self.status = "holding"
        return {name: value for name, value in values.items() if name not in self._goals}

    def _warn(self, text: str) -> None:
        self.notices.append(Notice(text, is_warning=True))

    def _end(self, text: str) -> None:
        self.is_moving, self.status = False, "end reached"
        self.notices.append(Notice(text))


def state_for(problem: Problem, parameter: str) -> int | None:
    """The index of the state that the cost draws towards this parameter."""
    drawn = (problem.definition.targets.get(name) for name in problem.state_names)
    return next((index for index, target in enumerate(drawn) if target == parameter), None)
