"""A simulated servo that does exactly as it is told."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.plan import Plan
from pcmpc_ros.messages.waypoints import waypoints_in
from pcmpc_ros.references.spline import Spline


def plan_in(message: Any, joints: Sequence[str]) -> Plan:
    found = waypoints_in(message)
    positions, velocities = (
        np.transpose([found.series(joint, array) for joint in joints])
        for array in ("positions", "velocities")
    )
    if not (len(found.times) and np.isfinite(positions).all() and (np.diff(found.times) > 0).all()):
        raise PcmpcError("a plan needs points with positions, at times that increase")
    return Plan(found.stamp, np.round(found.times * NANOSECONDS), positions, velocities)


def command_at(command: Any, time: int) -> np.ndarray:
    """A plan's positions at this time. Any other command is the same at all times."""
    if not isinstance(command, Plan):
        return command
    points = np.array([command.positions.T, command.velocities.T, np.nan * command.positions.T])
    spline = Spline(command.times / NANOSECONDS, points)
    return spline(np.array([(time - command.stamp) / NANOSECONDS]))[0, :, 0]


def served(state: np.ndarray, command: np.ndarray, interface: str, period: float) -> np.ndarray:
    """The state a period later. Its speeds are the mean ones."""
    positions = state[: len(command)]
    if interface == "velocity":
        return np.append(positions + command * period, command)
    return np.append(command, (command - positions) / period)
