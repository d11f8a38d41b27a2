"""Finds the active set of the subproblem, by Riccati solves on one linearisation."""

from __future__ import annotations

from pcmpc_ros.backends.numpy.subproblem import Subproblem
from pcmpc_ros.backends.numpy.workspace import INDEFINITE, SETTLED, UNSETTLED

_MOST_SWITCHES, _SWITCHES_TO_FINISH = 20, 3  # before the interior point, and after it
_FEW_CHANGES = 4  # of constraints in one switch. So few are no sign of going in circles
_MOST_INTERIOR_STEPS = 60  # which only rounding keeps from settling
_NEAR, _NEARER, _AS_NEAR_AS_IT_GETS = 1e-5, 100, 1e-14  # the interior point's distance
#: Of settle(), with the solve before it. An interior step takes two, and may try to finish.
MOST_RECURSIONS = 1 + _MOST_SWITCHES + _MOST_INTERIOR_STEPS * (2 + 1 + _SWITCHES_TO_FINISH)


def settle(subproblem: Subproblem, outcome: int) -> int:
    """Goes on from a solve. It stays UNSETTLED only if rounding defeats both ways."""
    if outcome != UNSETTLED:
        return outcome
    if _by_switching(subproblem, _MOST_SWITCHES) == SETTLED:
        return SETTLED
    subproblem.start_interior()
    near = _NEAR
    for _ in range(_MOST_INTERIOR_STEPS):
        distance = subproblem.interior_step()
        if not distance >= 0:
            return INDEFINITE
        if distance < near:
            subproblem.leave_interior()
            if (outcome := subproblem.solve()) == UNSETTLED:
                outcome = _by_switching(subproblem, _SWITCHES_TO_FINISH)
            if outcome != UNSETTLED or distance < _AS_NEAR_AS_IT_GETS:
                return outcome
            near = distance / _NEARER
    return UNSETTLED


def _by_switching(subproblem: Subproblem, most: int) -> int:
    """Quick where few constraints change, but it can go round in circles, or run wild."""
    last, setbacks = 1 << 29, 0
    for _ in range(most):
        changes = subproblem.switch()
        if not changes and not last:  # only rounding is left
            return SETTLED
        setbacks += changes >= last and changes > _FEW_CHANGES
        if changes > 2 * last + _FEW_CHANGES or setbacks > 1:
            break
        if (outcome := subproblem.solve()) != UNSETTLED:
            return outcome
        last = changes
    return UNSETTLED
