"""Finds the active set of the subproblem, by Riccati solves on one linearisation."""

from __future__ import annotations

from pcmpc_ros.kernel.base import INDEFINITE, SETTLED, UNSETTLED, Kernel

_MOST_SWITCHES = 20
_FEW_CHANGES = 4
_MOST_INTERIOR_STEPS = 60
_NEAR, _AS_NEAR_AS_IT_GETS = 1e-5, 1e-14


def settle(kernel: Kernel) -> int:
    """Goes on from a solve that was UNSETTLED. It stays so only if rounding defeats both ways."""
    if _by_switching(kernel, _MOST_SWITCHES) == SETTLED:
        return SETTLED
    kernel.start_interior()
    near = _NEAR
    for _ in range(_MOST_INTERIOR_STEPS):
        distance = kernel.interior_step()
        if not distance >= 0:
            return INDEFINITE
        if distance < near:
            kernel.leave_interior()
            outcome = kernel.solve() or _by_switching(kernel, 3)
            if outcome or distance < _AS_NEAR_AS_IT_GETS:
                return outcome
            near = distance / 100
    return UNSETTLED


def _by_switching(kernel: Kernel, most: int) -> int:
    """Quick where few constraints change, but it can go round in circles, or run wild."""
    last, setbacks = 1 << 30, 0
    for _ in range(most):
        changes = kernel.switch()
        if not changes and not last:  # only rounding is left
            return SETTLED
        setbacks += changes >= last and changes > _FEW_CHANGES
        if changes > 2 * last + _FEW_CHANGES or setbacks > 1:
            break
        if outcome := kernel.solve():
            return outcome
        last = changes
    return UNSETTLED
