"""Where an arm's tool was in a run, and where the joints' goals would have put it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.bags.columns import AT_ONCE
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import joints_of
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.robots.kinematics import Kinematics


class ToolWay(NamedTuple):
    """In metres and in the root link's frame: [tick, axis]."""

    link: str
    measured: np.ndarray
    wanted: np.ndarray


def tool_way(trace: Trace, problem: Problem | None) -> ToolWay | None:
    if not (problem and (arm := problem.definition.arm) and arm.kinematics.tool):
        return None
    joints, body = joints_of(problem), arm.kinematics
    if not all(f"{joint}.goal" in trace.changes for joint in joints):
        return None
    measured = np.column_stack([trace.signals[f"{joint}.position"] for joint in joints])
    wanted = np.column_stack([trace.parameter(f"{joint}.goal") for joint in joints])
    return ToolWay(body.tool, _places(body, measured), _places(body, wanted))


def _places(body: Kinematics, postures: np.ndarray) -> np.ndarray:
    parts = np.array_split(postures, -(-len(postures) // AT_ONCE))
    return np.concatenate([body.pose_of(body.tool, body.frames(part))[:, :3, 3] for part in parts])
