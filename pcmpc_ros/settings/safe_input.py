"""The constant command of a stop: its default, and the checks that it stays possible."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.translation import shown
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.input_limits import InputLimits
from pcmpc_ros.problem.joints import is_arm
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import ParameterTable, vector_for

_AS_TYPED = 1e-6  # how far a safe input may be outside a constraint, as a share


def safe_input_for(problem: Problem, stated: Sequence[float] | None, table: ParameterTable) -> Any:
    """A tuple. None where it is a nominal input that is not a plain number."""
    if stated is not None:
        return tuple(vector_for("safe_input", stated, problem.input_names).tolist())
    nominal = NominalInput(problem)
    if nominal.is_expression.any() or is_arm(problem):
        return None
    constant = nominal.stated(np.zeros(len(problem.states)), table)
    limits = InputLimits(problem)
    safe = limits.confined(constant, table)
    is_found = limits.broken_by(safe, table.values[:, 0], _AS_TYPED) is None
    return tuple(safe.tolist()) if is_found else None


def require_within_bounds(
    safe: Sequence[float] | None, held: Collection[str], problem: Problem, table: ParameterTable
) -> None:
    """`held` names the inputs that keep their last command in its place."""
    if safe is None:
        return
    rows = zip(problem.input_names, safe, *table.input_bounds(), strict=True)
    for name, value, lower, upper in rows:
        if name not in held and not lower <= value <= upper:
            raise PcmpcError(
                f"safe_input for {name} is {value:g}, outside its bounds [{lower:g}, {upper:g}]"
            )


def require_within_constraints(
    safe: Sequence[float] | None, held: Collection[str], limits: InputLimits, table: ParameterTable
) -> None:
    """With inputs that are held, it is known only at the stop, which confines it."""
    if safe is None or held:
        return
    if (broken := limits.broken_by(np.array(safe), table.values[:, 0], _AS_TYPED)) is not None:
        raise PcmpcError(f"safe_input {list(safe)} breaks the constraint {shown(broken)}")
