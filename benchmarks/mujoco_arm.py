"""An arm in MuJoCo that differs from its URDF, in closed loop with a Pilot and with no ROS."""

from __future__ import annotations

import runpy
from collections import deque
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mujoco
import numpy as np

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.models._arm import URDF
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import joints_of
from pcmpc_ros.robots.obstacles import Obstacles
from pcmpc_ros.robots.robot import Robot
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.quantities import interface_asked_by

START = np.array([0.3, 0.4, 1.2, 0.0, 0.6, 0.0])
_DRIVER = Path(__file__).parent.parent / "examples" / "mujoco_arm" / "driver.py"


@cache
def problem_of(
    urdf: str, interface: str = "effort", tool: str = "", obstacles: Obstacles | None = None
) -> Problem:
    return Robot.from_urdf(urdf).problem_for(interface=interface, tool=tool, obstacles=obstacles)


@cache
def _loader() -> Any:
    return runpy.run_path(str(_DRIVER))["loaded"]


@dataclass
class Flaws:
    """How the plant differs from the model."""

    rotor: Any = 0.0  # kg m², for all joints or for each
    friction: Any = 0.0  # N m, likewise
    payload: float = 0.0  # kg, in the last link
    masses: float = 1.0  # a factor on every link's mass and inertia
    delay: int = 0  # periods until a command acts
    noise: float = 0.0  # of a position. A velocity has 30 times as much a second
    cancels_gravity: bool = False  # the links' weight, but not the payload's
    lag: float = 0.0  # seconds, of a servo
    sag: float = 0.0  # the share of the weight that a servo bears only by its error
    jitter: float = 0.0  # the most seconds by which a state or a command comes late, for a servo


def trajectory(joints: list[str], points: list, stamp: float = 0.0) -> SimpleNamespace:
    """Each point is its time and its positions, then perhaps velocities."""

    def time(seconds: float) -> SimpleNamespace:
        sec, nanosec = divmod(round(seconds * NANOSECONDS), NANOSECONDS)
        return SimpleNamespace(sec=sec, nanosec=nanosec)

    made = [
        SimpleNamespace(
            time_from_start=time(seconds),
            positions=list(positions),
            velocities=list(*velocities),
            accelerations=[],
            effort=[],
        )
        for seconds, positions, *velocities in points
    ]
    header = SimpleNamespace(stamp=time(stamp))
    return SimpleNamespace(header=header, joint_names=joints, points=made)


class Bench:
    """Attributes:
    is_braked: it then stands, as it does until the first command.
    is_heard: whether its states arrive.
    sensor: makes the readings from the positions and the velocities.
    """

    def __init__(
        self, flaws: Flaws | None = None, urdf: Any = URDF, start: Any = START, **settings: Any
    ) -> None:
        self.flaws = flaws = flaws or Flaws()
        given = parse(ControllerSettings, {"model": str(urdf), **settings})
        interface = interface_asked_by(given.command_interface, given.command_type)
        obstacles = Obstacles(given.spheres, given.planes)
        model = _loader()(str(urdf), flaws.payload)
        problem = problem_of(str(urdf), interface, given.tool_link, obstacles)
        self._links = _loader()(str(urdf), 0.0)
        model.body_mass[:] *= flaws.masses
        model.body_inertia[:] *= flaws.masses
        model.dof_armature[:], model.dof_frictionloss[:] = flaws.rotor, flaws.friction
        model.opt.timestep, model.jnt_limited[:] = 0.001, 0
        self.model, self.data = model, mujoco.MjData(model)
        mujoco.mj_setConst(model, self.data)
        self.data.qpos = start
        self.pilot = Pilot(problem, given.for_problem(problem))
        self.joints = joints_of(problem)
        self.is_braked, self.is_heard, self.sensor = False, True, np.append
        self.now, self.warnings = 100 * NANOSECONDS, list[str]()
        self.ticks: list[Tick] = []
        self._on_the_way: deque[Any] = deque([None] * flaws.delay)
        self._command: Any = None
        self._last: Measurement | None = None
        self._random = np.random.default_rng(0)

    @property
    def positions(self) -> np.ndarray:
        return self.data.qpos.copy()

    def weight(self, model: Any = None) -> np.ndarray:
        """The efforts that truly hold it still."""
        still = mujoco.MjData(model := model or self.model)
        still.qpos = self.data.qpos
        mujoco.mj_forward(model, still)
        return still.qfrc_bias.copy()

    def send(self, *points: tuple, late: float | None = None) -> None:
        stamp = 0.0 if late is None else self.now / NANOSECONDS - late
        self.pilot.follow(trajectory(self.joints, list(points), stamp), self.now)

    def move(self, by: Any, seconds: float) -> np.ndarray:
        """From rest to rest, with a top speed of 1.5 times the mean. Returns the goal."""
        goal = self.positions + by
        self.send((seconds, goal, 0 * goal))
        return goal

    def halt(self, reason: Stop) -> None:
        if tick := self.pilot.halt(self.now, reason):
            self._send(tick)

    def deactivate(self) -> float:
        """Returns the top speed on the way to rest."""
        self.pilot.wind_down(Stop.DEACTIVATED)
        speeds = [0.0]
        while self.pilot.supervisor.is_active:
            speeds.append(self.step())
        return max(speeds)

    def run(self, seconds: float) -> float:
        """Returns the top speed of any joint."""
        return max(self.step() for _ in range(round(seconds / self.pilot.settings.period)))

    def step(self) -> float:
        pilot = self.pilot
        tick = pilot.decide(self.now, self._measure())
        self._on_the_way.append(self._send(tick) if tick else None)
        if tick:
            pilot.prepare()
        self.warnings += [each.text for each in pilot.reference.notices if each.is_warning]
        pilot.reference.notices.clear()
        self._act(self._on_the_way.popleft())
        self.now += pilot.settings.period_ns
        return float(np.abs(self.data.qvel).max())

    def _send(self, tick: Tick) -> Any:
        command = self.pilot.machine.outgoing(tick) if tick.has_command else None
        self.pilot.sent(tick)
        self.ticks.append(tick)
        return command

    def _act(self, arrived: Any) -> None:
        """Moves the arm on by a period."""
        self._command = self._command if arrived is None else arrived
        if self.is_braked or self._command is None:
            self.data.qvel = 0
            return
        added = self.weight(self._links) if self.flaws.cancels_gravity else 0.0
        self.data.qfrc_applied = self._command + added
        mujoco.mj_step(self.model, self.data, round(self.pilot.settings.period / 0.001))

    def _measure(self) -> Measurement | None:
        settings, noise = self.pilot.settings, self._random.normal(size=(2, len(self.joints)))
        if self.is_heard:
            noise *= [[self.flaws.noise], [30 * self.flaws.noise]]
            values = self.sensor(self.data.qpos + noise[0], self.data.qvel + noise[1])
            count = len(settings.readings(self.pilot.problem))
            self._last = Measurement(values[:count], self.now, "", [self.now] * count)
        last = self._last
        is_fresh = last and self.now - last.stamp <= settings.state_timeout * NANOSECONDS
        return last if is_fresh else None
