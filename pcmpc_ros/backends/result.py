"""What a control step returns."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np


class Status(str, Enum):
    """How a step ended. Each equals its text, and `advice` says what to try."""

    CONVERGED = "converged"
    RELAXED = "relaxed"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    MODEL_UNDEFINED = "model_undefined"

    def __str__(self) -> str:
        return str(self.value)

    @property
    def advice(self) -> str:
        return _ADVICE[self]


FAILURES = (Status.STALLED, Status.MODEL_UNDEFINED)  # these leave no plan to go on from

_ADVICE = {
    Status.CONVERGED: "The residual is within the tolerance.",
    Status.RELAXED: "No plan near this one meets all the state bounds and constraints, so it "
    "breaks them as little as is worth it. Widen them or the input limits, or look further ahead.",
    Status.ITERATION_LIMIT: "The corrections ran out. Raise max_corrections or the tolerance, "
    "or shorten the sample time.",
    Status.TIME_LIMIT: "The time ran out. Raise time_budget or the tolerance, or shorten the "
    "horizon.",
    Status.STALLED: "No step made progress, even from a cold start. Smooth any kinks in the "
    "model, or raise the tolerance.",
    Status.MODEL_UNDEFINED: "The model or a derivative is not finite at this state. Look for a "
    "division by zero, or the root or logarithm of a negative number.",
}


@dataclass(slots=True)
class Step:
    """One control step.

    Attributes:
        input: what to apply: always finite, and within the input bounds.
        converged: whether the residual is within the tolerance.
        status: how the solve ended.
        residual: the 2-norm of the optimality conditions, relative unless scaling is "none".
        corrections: Newton steps after the state arrived, those of recovery included.
        factorizations: all that this step needed, those in prepare() included.
    """

    input: np.ndarray
    converged: bool
    status: Status
    residual: float
    corrections: int
    factorizations: int
