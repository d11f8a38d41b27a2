"""An arm that takes poses, in closed loop with a servo that does as it is told, and with no ROS."""

from __future__ import annotations

from types import SimpleNamespace as Message
from typing import Any

import numpy as np

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.robots.geometry import quaternion_of
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.simulation.servo import served


def pose_message(matrix: np.ndarray, frame: str = "", sign: float = 1.0) -> Any:
    turn = dict(zip("xyzw", sign * quaternion_of(matrix[:3, :3]), strict=True))
    place = dict(zip("xyz", matrix[:3, 3], strict=True))
    header = Message(stamp=Message(sec=0, nanosec=0), frame_id=frame)
    return Message(
        header=header, pose=Message(position=Message(**place), orientation=Message(**turn))
    )


class Posing:
    """Its problem takes positions, and has a tool."""

    def __init__(self, problem: Problem, start: Any, **settings: Any) -> None:
        given = parse(ControllerSettings, {"reference_type": "pose", **settings})
        self.pilot, self.now = Pilot(problem, given.for_problem(problem)), 10**9
        self.states, self.ticks = [np.append(start, 0 * np.array(start))], list[Tick]()
        self.warnings = list[str]()

    @property
    def positions(self) -> np.ndarray:
        return np.split(self.states[-1], 2)[0]

    def step(self) -> float:
        """Returns the top speed."""
        pilot = self.pilot
        tick = pilot.decide(self.now, Measurement(self.positions, self.now))
        assert tick
        command = pilot.machine.outgoing(tick)
        pilot.sent(tick)
        self.ticks.append(tick)
        self.states.append(served(self.states[-1], command, "position", pilot.settings.period))
        self.warnings += [each.text for each in pilot.reference.notices if each.is_warning]
        pilot.reference.notices.clear()
        self.now += pilot.settings.period_ns
        return float(np.abs(np.split(self.states[-1], 2)[1]).max())

    def share_of_limits(self) -> float:
        """The most that a speed or an acceleration took of its limit. Infinite past an end stop."""
        lower, upper = self.pilot.problem.definition.table.limits[:2, :, 0].reshape(2, 3, -1)
        positions, speeds = np.split(np.array(self.states), 2, axis=1)
        if ((positions < lower[0] - 1e-9) | (positions > upper[0] + 1e-9)).any():
            return np.inf
        accelerations = np.diff(speeds, axis=0) / self.pilot.settings.period
        return float(max(np.abs(speeds / upper[1]).max(), np.abs(accelerations / upper[2]).max()))
