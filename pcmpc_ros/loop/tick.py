"""The record of one tick, and its form as an array of numbers. docs/bags.md has the format."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pcmpc_ros.backends.result import Status
from pcmpc_ros.messages.adapters import NANOSECONDS

PLAIN_FORMAT, ESTIMATED_FORMAT = 1, 2
# Bags hold these codes and columns, so new ones go at the end.
STATUSES = (
    Status.CONVERGED,
    Status.RELAXED,
    Status.ITERATION_LIMIT,
    Status.TIME_LIMIT,
    Status.STALLED,
    Status.MODEL_UNDEFINED,
)
NOT_SOLVED = -1
LATE = 1.5  # periods after the last tick
HEADER = (
    "sequence", "seconds", "nanoseconds", "status", "stop", "residual", "corrections",
    "factorizations", "solve_time", "state_age",
)  # fmt: skip


class Stop(IntEnum):
    """Why control has stopped."""

    NONE = 0
    STALE_STATE = 1
    SOLVER_FAILURES = 2
    DEACTIVATED = 3
    SHUTDOWN = 4
    CLOCK_JUMP = 5
    WATCHDOG = 6
    NOT_FOLLOWING = 7
    OVERSPEED = 8
    WRONG_VELOCITIES = 9
    WRONG_GRAVITY = 10

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


_LAST_STOP = int(max(Stop))


@dataclass(slots=True)
class Tick:
    sequence: int
    time: int  # nanoseconds
    stop: Stop
    input: np.ndarray
    parameters: np.ndarray  # parameter, stage
    measured: np.ndarray  # NaN, like the rest, where the solver did not run
    state: np.ndarray  # what it solved for: `measured`, unwrapped and compensated for delay
    status: Status | None = None
    residual: float = np.nan
    corrections: int = 0
    factorizations: int = 0
    solve_time: float = np.nan
    state_age: float = np.nan
    readings: np.ndarray | None = (
        None  # with a filter: they, their ages, and the count of wild ones
    )

    @property
    def has_command(self) -> bool:
        """Not while the estimate settles."""
        return not math.isnan(self.input[0])

    def encode(self) -> np.ndarray:
        status = NOT_SOLVED if self.status is None else STATUSES.index(self.status)
        header = (
            self.sequence, *divmod(self.time, NANOSECONDS), status, self.stop, self.residual,
            self.corrections, self.factorizations, self.solve_time, self.state_age,
        )  # fmt: skip
        parts: list[Any] = [header, self.measured, self.state, self.input, self.parameters[:, 0]]
        if self.readings is not None:
            parts.append(self.readings)
        for row in np.flatnonzero((self.parameters != self.parameters[:, :1]).any(axis=1)):
            parts += [(row,), self.parameters[row]]
        return np.concatenate(parts)


class TickLayout:
    """Where each part lies in an encoded tick."""

    def __init__(
        self, states: int, inputs: int, parameters: int, horizon: int, readings: int = 0
    ) -> None:
        record = 2 * readings + bool(readings)
        ends = np.cumsum([len(HEADER), states, states, inputs, parameters, record]).tolist()
        self.measured, self.state, self.input, self.parameters, self.readings = map(
            slice, ends, ends[1:]
        )
        self.size = ends[-1]  # previews follow
        self._stages = horizon + 1

    def fits(self, data: np.ndarray) -> bool:
        previews, rest = divmod(len(data) - self.size, 1 + self._stages)
        if previews < 0 or rest:
            return False
        sequence, seconds, nanos, status, stop, _, corrections, factorizations = data[:8].tolist()
        rows = data[self.size :: 1 + self._stages].tolist() if previews else ()
        return (
            abs(sequence + seconds + nanos + corrections + factorizations) < 2**53
            and NOT_SOLVED <= status < len(STATUSES)
            and 0 <= stop <= _LAST_STOP
            and all(0 <= row < self.parameters.stop - self.parameters.start for row in rows)
        )

    def decode(self, data: np.ndarray) -> Tick:
        sequence, seconds, nanos, status, stop, residual, corrections, factorizations, *times = (
            data[: len(HEADER)].tolist()
        )
        parameters = np.repeat(data[self.parameters, None], self._stages, axis=1)
        for preview in data[self.size :].reshape(-1, 1 + self._stages):
            parameters[int(preview[0])] = preview[1:]
        return Tick(
            int(sequence),
            int(seconds) * NANOSECONDS + int(nanos),
            Stop(int(stop)),
            data[self.input],
            parameters,
            data[self.measured],
            data[self.state],
            None if status == NOT_SOLVED else STATUSES[int(status)],
            residual,
            int(corrections),
            int(factorizations),
            times[0],
            times[1],
            readings=data[self.readings] if data[self.readings].size else None,
        )


def encode_plan(tick: Tick, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The tick's sequence number and time, then the planned states and inputs, row by row."""
    header = (tick.sequence, *divmod(tick.time, NANOSECONDS))
    return np.concatenate([header, states.ravel(), inputs.ravel()])
