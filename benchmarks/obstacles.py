"""A seven-joint arm among five obstacles: its gaps, and its step beside the torque-driven UR5's."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.arms import robot_data, ur5_file
from benchmarks.posing import Posing, pose_message
from pcmpc_ros import Robot
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.references.pose.aim import LEVER, ROOM, Aim
from pcmpc_ros.robots.obstacles import SPHERE, Obstacles
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import parse

_SPHERES = {  # the centre and the radius, in metres
    "a": (0.5, 0.0, 0.45, 0.08),
    "b": (0.2, 0.45, 0.3, 0.08),
    "c": (0.1, -0.45, 0.6, 0.08),
    "d": (-0.4, 0.2, 0.7, 0.08),
}
_SETTLING = 20  # steps
_START = np.array([0, -0.6, 0, -2.0, 0, 1.5, 0.8])


def _panda() -> Posing:
    path = robot_data() / "panda_description" / "urdf" / "panda.urdf"
    robot = Robot.from_urdf(path, ["panda_finger_joint1"])
    values = {"link_radius": 0.06, **{f"table.{axis}": 0.0 for axis in "xyz"}}
    for name, sphere in _SPHERES.items():
        values |= dict(zip((f"{name}.{key}" for key in SPHERE), sphere, strict=True))
    around = Obstacles(tuple(_SPHERES), ("table",))
    problem = robot.problem_for(interface="position", tool="panda_hand_tcp", obstacles=around)
    return Posing(problem, _START, **{f"parameters.{name}": at for name, at in values.items()})


class Ur5:
    """It goes to seeded poses too, under torques, and is its own model."""

    def __init__(self) -> None:
        problem = Robot.from_urdf(ur5_file()).problem_for(tool="tool0")
        settings = parse(ControllerSettings, {"reference_type": "pose"}).for_problem(problem)
        self.pilot, self.now = Pilot(problem, settings), 10**9
        self._plant = Motion(self.pilot.problem)
        self._state = np.array([0, -1.2, 1.2, -1, -1, 0, *[0.0] * 6])

    def step(self) -> None:
        tick = self.pilot.decide(self.now, Measurement(self._state, self.now))
        assert tick
        self.pilot.sent(tick)
        self._state = self._plant.advance(self._state, tick.input, tick.parameters[:, 0])
        self.now += self.pilot.settings.period_ns


def _timed(pilot: Pilot) -> list[float]:
    """From now on, it gets the seconds that the solver takes for each step."""
    seconds: list[float] = []
    step: Callable[..., Any] = pilot.controller.step

    def timed_step(*arguments: Any, **named: Any) -> Any:
        began, result = perf_counter(), step(*arguments, **named)
        seconds.append(perf_counter() - began)
        return result

    vars(pilot.controller)["step"] = timed_step
    return seconds


def _pose(aim: Aim, random: np.random.Generator, is_free: bool) -> np.ndarray:
    """Of a posture that is clear of the obstacles, or else of one that is not."""
    while True:
        posture = random.uniform(*np.clip(aim.bounds, -np.pi, np.pi))
        if (aim.gaps(aim.frames(posture[None])) > 0).all() == is_free:
            return aim.pose_of(aim.body.tool, posture)


def _go(arm: Posing | Ur5, aim: Aim, random: np.random.Generator, is_free: bool) -> np.ndarray:
    aim.take(arm.pilot.controller.table)
    arm.pilot.follow(pose_message(pose := _pose(aim, random, is_free)), arm.now)
    arm.step()
    while arm.pilot.reference.is_moving:
        arm.step()
    for _ in range(_SETTLING):
        arm.step()
    return pose[:3]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=100)
    count, panda, ur5 = parser.parse_args().poses, _panda(), Ur5()
    times = _timed(panda.pilot), _timed(ur5.pilot)
    aim, ur5s_aim = Aim(panda.pilot.problem), Aim(ur5.pilot.problem)
    random, reached = np.random.default_rng(0), 0
    for _ in range(count):  # in turns, so that both meet the same machine
        pose = _go(panda, aim, random, is_free=True)
        reached += bool((np.array(aim.miss(panda.positions, pose)) < (1e-3, 1e-2)).all())
        _go(ur5, ur5s_aim, random, is_free=True)
    figures = [1e6 * np.array([np.mean(each), *np.percentile(each, [50, 99])]) for each in times]
    for name, own, theirs in zip(("mean", "median", "99%"), *figures, strict=True):
        print(f"{name}: {own:.0f} µs, which is {own / theirs:.2f} of the UR5's")
    for _ in range(count // 4):
        _go(panda, aim, random, is_free=False)
    gap = aim.gaps(aim.frames(np.array(panda.states)[:, : len(_START)])).min() * LEVER + ROOM
    failed = sum(tick.status != "converged" for tick in panda.ticks)
    print(f"{reached} of {count} free poses reached. The least gap is {1e3 * gap:.2f} mm")
    print(f"{failed} of {len(panda.ticks)} steps failed. Limits: {panda.share_of_limits():.6f}")


if __name__ == "__main__":
    main()
