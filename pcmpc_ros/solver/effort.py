"""Counts the work of one solve, and says when it must stop."""

from __future__ import annotations

import math
from time import perf_counter

from pcmpc_ros.solver.result import Status


class Effort:
    __slots__ = ("corrections", "deadline", "factorizations", "limit")

    def __init__(self) -> None:
        self.corrections = self.factorizations = self.limit = 0
        self.deadline = math.inf

    def exhausted(self) -> Status | None:
        if self.corrections >= self.limit:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if perf_counter() > self.deadline else None
