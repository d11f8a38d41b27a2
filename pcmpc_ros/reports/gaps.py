"""How near an arm's capsules came to each obstacle in a run."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.bags.columns import AT_ONCE
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.trace import Trace


def gaps_in(trace: Trace, problem: Problem) -> dict[str, np.ndarray]:
    """In metres at each tick, by the obstacle's name."""
    arm, count = problem.definition.arm, len(trace.time)
    if not (arm and arm.obstacles and arm.obstacles.defaults().keys() <= trace.changes.keys()):
        return {}
    body, joints = arm.kinematics, problem.state_names[: len(problem.inputs)]
    postures, found = np.column_stack([trace.signals[name] for name in joints]), {}
    for name, alone in arm.obstacles.each().items():
        values = np.column_stack([trace.parameter(each) for each in alone.defaults()])
        moves = np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1
        gaps = []
        for ticks in np.split(np.arange(count), np.union1d(moves, np.arange(count)[::AT_ONCE])[1:]):
            pairs = alone.gaps(
                body.places(body.frames(postures[ticks])), body.lines, values[ticks[0]]
            )
            gaps.append(
                pairs[:, alone.avoidable(body, values[ticks[0]])].min(axis=1, initial=np.inf)
            )
        found[name] = np.concatenate(gaps)
    return found
