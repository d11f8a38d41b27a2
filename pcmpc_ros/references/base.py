"""What every kind of reference does. The supervisor says when it starts, ends or is dropped."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.frames import Frames, TransformError
from pcmpc_ros.references.goals import Goals
from pcmpc_ros.settings.controller import ControllerSettings

Change = Callable[[Mapping[str, Any]], ParameterTable]  # applies values, and gives the new table


class Notice(NamedTuple):
    text: str
    is_warning: bool = False


@dataclass
class Receipt:
    """What has become of one message."""

    is_taken: bool = False
    is_replaced: bool = False  # by a later one
    failure: str = ""  # why it was refused or dropped
    lacks_transform: bool = False  # whether that was the cause
    is_watched: bool = False  # whether an action waits for its end


class Reference:
    """Until something is asked of it, a path or a trajectory holds the machine where it is."""

    #: Whether it sets its parameters anew at each tick.
    is_moving = False
    #: Whether a message that came during a stop would be stale by the time control resumes.
    is_perishable = False
    #: Whether it has a way to ask the machine to stay where it is.
    can_hold = True
    #: Whether its preview gets the state as it is, and not the one in which the machine would rest.
    sees_motion = False
    #: For the kinds whose messages name a frame.
    frames: Frames

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        self.names = settings.reference_parameters
        self.status = "none"  # for the diagnostics
        self.notices: list[Notice] = []  # for the log. The caller empties it
        self.receipt = Receipt()  # of the message in force
        self.last_command: np.ndarray | None = None  # the caller keeps these two up to date
        self.measured: np.ndarray | None = None  # a servo's state is its command, and this is not
        self.goals = Goals(problem, settings)
        self._ahead = np.arange(problem.horizon + 1) * problem.sample_time

    @property
    def is_asking(self) -> bool:
        """Whether somebody has asked for the values in force. If not, they only hold."""
        return self.status != "holding" or bool(self.goals)

    def receive(self, message: Any, now: int, change: Change) -> Receipt:
        """Takes a message, or refuses it whole."""
        raise NotImplementedError

    def advance(
        self,
        time: int,
        state: np.ndarray,
        rest: np.ndarray,
        frame: str,
        is_starting: bool,
        change: Change,
    ) -> None:
        """Sets this tick's values. `rest` is where it could stop, and `frame` the state's."""
        seen = state if self.sees_motion else rest
        for _ in range(2):  # one that is dropped holds the machine from this very tick
            try:
                if is_starting:
                    change(self.goals.at_start(rest, self.start(time, rest, change({}))))
                change(self.preview(time, seen, frame, change(self.goals.newly_set(rest))))
                return
            except PcmpcError as error:
                self.receipt.lacks_transform = isinstance(error, TransformError)
                self.drop(str(error))
                is_starting = True

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        """Control begins, and the machine may be anywhere. Returns the values that hold it."""
        return {}

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        """The values over the horizon that starts at this time and state."""
        return {}

    def interrupt(self) -> None:
        """Control has stopped for good. Forgets what must not go on at an activation."""
        self.goals.interrupt()

    def drop(self, cause: str) -> None:
        """Gives up what it follows. The next start holds the machine. No cause, no warning."""
        had_one = self.is_moving or self.status != "holding"
        self.goals.interrupt()
        self.is_moving, self.receipt.failure = False, cause
        if cause:
            self.warn(f"dropped the reference: {cause}" if had_one else cause)

    def refuse(self, receipt: Receipt, error: PcmpcError) -> None:
        receipt.failure, receipt.lacks_transform = str(error), isinstance(error, TransformError)
        self.warn(f"refused a reference: {error}")

    def warn(self, text: str) -> None:
        self.notices.append(Notice(text, is_warning=True))

    def _put_in_force(self, receipt: Receipt) -> None:
        self.receipt.is_replaced = True
        self.receipt, receipt.is_taken = receipt, True
        self.goals.forget(self.names)

    def _end(self, text: str) -> None:
        self.is_moving, self.status = False, "end reached"
        self.notices.append(Notice(text))


def state_for(problem: Problem, parameter: str) -> int | None:
    """The index of the state that the cost draws towards this parameter."""
    drawn = (problem.definition.targets.get(name) for name in problem.state_names)
    return next((index for index, target in enumerate(drawn) if target == parameter), None)
