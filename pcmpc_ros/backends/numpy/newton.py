"""The paper's corrections: full Newton steps with the exact Hessian."""

from __future__ import annotations

import math

from pcmpc_ros.backends.numpy.effort import Effort
from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.result import Status

# Newton's residual may rise for a while on its way to a solution. After this many steps with no
# new low, the steps have failed.
_PATIENCE, _NEW_LOW = 4, 0.9
_REUSE_BELOW = 1e-2  # a residual


def correct(
    iterate: Iterate, effort: Effort, residual: float, may_reuse: bool = False
) -> Status | None:
    """Corrects until the residual is within the tolerance. None means that full steps fail.

    With `may_reuse`, the last factorisation serves again while that promises to be quicker.
    """
    tolerance, lowest, strikes, rate = iterate.figures.tolerance, residual, 0, 0.0
    while residual > tolerance:
        if residual == math.inf or strikes >= _PATIENCE:
            return None
        if reason := effort.exhausted():
            return None if strikes else reason
        if may_reuse and residual < _REUSE_BELOW and residual * rate * rate < tolerance:
            before, residual = residual, iterate.refine()
            rate = residual / before
        else:
            residual, rate = iterate.newton_step(), 0.0
            effort.factorizations += 1
        effort.corrections += 1
        if residual < _NEW_LOW * lowest:
            lowest, strikes = residual, 0
        else:
            strikes, may_reuse = strikes + 1, False
    return Status.CONVERGED
