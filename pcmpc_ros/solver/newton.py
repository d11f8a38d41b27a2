"""The paper's corrections: full Newton steps with the exact Hessian."""

from __future__ import annotations

import math

from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.result import Status

# Newton's residual may rise for a while on its way to a solution, above all while the
# active set changes. After this many steps with no new low, the steps have failed.
PATIENCE = 4


def correct(kernel: Kernel, residual: float, tolerance: float, effort: Effort) -> Status | None:
    """Corrects until the residual is within the tolerance. None means that full steps fail."""
    lowest, strikes = residual, 0
    while residual > tolerance:
        if residual == math.inf or strikes >= PATIENCE:
            return None
        if reason := effort.exhausted():
            return None if strikes else reason
        residual = kernel.correct()
        effort.corrections += 1
        effort.factorizations += 1
        if residual < 0.9 * lowest:
            lowest, strikes = residual, 0
        else:
            strikes += 1
    return Status.CONVERGED
