"""The shipped arm's tool follows a circle, and keeps clear of a sphere that lies on it.

`python circle.py PICTURE.png` runs it and draws it.
"""

from __future__ import annotations

import sys
from importlib.resources import files
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

from pcmpc_ros import Controller, Problem, Robot, simulate

CENTRE, RADIUS, LAP = np.array([0.45, 0.0, 0.4]), 0.15, 3.0  # m, m, s
SPHERE, CLEARANCE = np.array([0.45, 0.13, 0.4]), 0.06
START = [0.0, 0.2, 1.2, 0.0, 0.6, 0.0] + [0.0] * 6

robot = Robot.from_urdf(str(files("pcmpc_ros.models") / "arm.urdf"))
tool = robot.position_of("tool0")
# The circle is run by a state, so that the plan looks ahead along it with no reference message.
phase = sp.Symbol("phase")
away = tool - sp.Matrix(CENTRE) - RADIUS * sp.Matrix([0, sp.sin(phase), sp.cos(phase)])
from_sphere = tool - sp.Matrix(SPHERE)
from_start = robot.positions - sp.Matrix(START[:6])
extra = [
    (effort - holding) / robot.bounds[effort][1]
    for effort, holding in zip(robot.efforts, robot.gravity, strict=True)
]
at_rest = 3000 * away.dot(away) + from_start.dot(from_start)
at_rest += 0.05 * robot.velocities.dot(robot.velocities)
problem = Problem(
    states=[*robot.positions, *robot.velocities, phase],
    inputs=robot.efforts,
    dynamics=[*robot.velocities, *robot.accelerations, 2 * sp.pi / LAP],
    stage_cost=at_rest + 100 * sum(each**2 for each in extra),
    terminal_cost=at_rest,
    constraints=[from_sphere.dot(from_sphere) >= CLEARANCE**2],
    bounds=robot.bounds,
    nominal_input=dict(zip(robot.efforts, robot.gravity, strict=True)),
    sample_time=0.02,
    horizon=15,
)


def place_of(link: str, states: np.ndarray) -> np.ndarray:
    place = sp.lambdify(list(robot.positions), list(robot.position_of(link)))
    return np.array([place(*state[:6]) for state in states], dtype=float)


def draw(states: np.ndarray, path: str) -> None:
    figure = Figure(figsize=(6, 5), constrained_layout=True)
    axes = figure.add_subplot(projection="3d", xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    links = ("base_link", "upper_arm", "forearm", "hand", "tool0")
    for pose in np.stack([place_of(link, states[[0, 75, 112]]) for link in links], axis=2):
        axes.plot(*pose, "o-", color="#777777", linewidth=4, alpha=0.6)
    axes.plot(*place_of("tool0", states).T, color="#0072b2", label="the tool")
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    unit = np.cos(around) * np.sin(up), np.sin(around) * np.sin(up), np.cos(up)
    axes.plot_surface(
        *(SPHERE[:, None, None] + CLEARANCE * np.array(unit)), color="#e69f00", alpha=0.5
    )
    axes.set(xlim=(0, 0.6), ylim=(-0.3, 0.3), zlim=(0, 0.6), box_aspect=(1, 1, 1))
    axes.set(xticks=[0, 0.25, 0.5], yticks=[-0.2, 0, 0.2], zticks=[0, 0.2, 0.4, 0.6])
    axes.view_init(15, -25)
    axes.legend()
    figure.savefig(path, dpi=90)


def lap() -> Any:
    return simulate(Controller(problem), [*START, 0.0], round(LAP / problem.sample_time))


if __name__ == "__main__":
    draw(lap().states, sys.argv[1] if len(sys.argv) > 1 else "circle.png")
