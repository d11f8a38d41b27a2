"""The paper's corrections: full Newton steps with the exact Hessian."""

from __future__ import annotations

from math import inf

from pcmpc_ros.kernel.base import NOT_SETTLED, SETTLED, Kernel
from pcmpc_ros.solver.effort import Effort
from pcmpc_ros.solver.result import CONVERGED, Status
from pcmpc_ros.solver.subproblem import settle

# Newton's residual may rise for a while on its way to a solution. After this many steps with no
# new low, the steps have failed.
PATIENCE = 4
_REUSE_BELOW = 1e-2  # a residual


def settled_step(kernel: Kernel) -> float:
    """Completes a step that returned NOT_SETTLED."""
    return kernel.take_step() if settle(kernel) == SETTLED else inf


def correct(
    kernel: Kernel, residual: float, tolerance: float, effort: Effort, may_reuse: bool = False
) -> Status | None:
    """Corrects until the residual is within the tolerance. None means that full steps fail.

    With `may_reuse`, the last factorisation serves again while that promises to be quicker.
    """
    lowest, strikes, rate = residual, 0, 0.0
    while residual > tolerance:
        if residual == inf or strikes >= PATIENCE:
            return None
        if (effort.corrections >= effort.limit or effort.deadline < inf) and (
            reason := effort.exhausted()
        ):
            return None if strikes else reason
        if may_reuse and residual < _REUSE_BELOW and residual * rate * rate < tolerance:
            before, residual = residual, kernel.refine()
        else:
            before, residual = 0.0, kernel.correct()
            effort.factorizations += 1
        if residual == NOT_SETTLED:
            residual = settled_step(kernel)
        effort.corrections += 1
        rate = residual / before if before else 0.0
        if residual < 0.9 * lowest:
            lowest, strikes = residual, 0
        else:
            strikes, may_reuse = strikes + 1, False
    return CONVERGED
