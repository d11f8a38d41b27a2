"""Counts the work of one solve, and says when it must stop."""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import perf_counter

from pcmpc_ros.backends.result import Status


@dataclass
class Effort:
    corrections: int = 0
    factorizations: int = 0
    limit: int = 0
    deadline: float = math.inf

    def start_clock(self, seconds: float) -> None:
        self.deadline = perf_counter() + seconds

    def exhausted(self) -> Status | None:
        if self.corrections >= self.limit:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if perf_counter() > self.deadline else None
