"""A robot's symbols and equations, for a Problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from pcmpc_ros.errors import PcmpcError, finite_number, unknown
from pcmpc_ros.graph.expressions import expressions
from pcmpc_ros.graph.node import variables
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem import Problem
from pcmpc_ros.robots.dynamics import Drives, Dynamics
from pcmpc_ros.robots.geometry import Pose
from pcmpc_ros.robots.tracking import drive_parameters, tracking_statement
from pcmpc_ros.robots.tree import Tree
from pcmpc_ros.robots.urdf import read_urdf
from pcmpc_ros.robots.xml_file import read_xml

_SAMPLES = 32


class Robot:
    """A tree of links on a fixed base. Make one with `Robot.from_urdf`.

    Attributes:
        joint_names: the joints that move by themselves, parents before children.
        positions, velocities, efforts: columns of symbols, such as `JOINT.position`.
        bounds: the URDF's limits on those, for a Problem.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree, self._dynamics = tree, Dynamics(tree)
        self.joint_names = [joint.name for joint in tree.joints]
        self.positions, self.velocities, self.efforts = (
            sp.Matrix([sp.Symbol(f"{name}.{kind}") for name in self.joint_names])
            for kind in ("position", "velocity", "effort")
        )
        symbols, graph = [*self.positions, *self.velocities, *self.efforts], self._dynamics
        internal = [*graph.positions, *graph.velocities, *graph.efforts]
        self._symbols = dict(zip(internal, symbols, strict=True))
        spans = [joint.positions for joint in tree.joints]
        spans += [(-joint.top_speed, joint.top_speed) for joint in tree.joints]
        spans += [(-joint.top_effort, joint.top_effort) for joint in tree.joints]
        self.bounds = {
            symbol: tuple(end if math.isfinite(end) else None for end in span)
            for symbol, span in zip(symbols, spans, strict=True)
            if np.isfinite(span).any()
        }
        self._inertias = self._sampled_inertias()

    @classmethod
    def from_urdf(
        cls, path: str | PathLike[str], locked: Iterable[str] | Mapping[str, float] = ()
    ) -> Robot:
        """Reads a .urdf or .xacro file.

        Args:
            locked: joints to hold at zero, or name: position.
        """
        if not isinstance(path, (str, PathLike)) or str(path).lstrip().startswith("<"):
            raise PcmpcError("from_urdf needs the path of a file")
        if not isinstance(locked, Mapping):
            locked = dict.fromkeys([locked] if isinstance(locked, str) else locked or (), 0.0)
        held = {name: finite_number(f"the position of {name}", at) for name, at in locked.items()}
        try:
            return cls(Tree(*read_urdf(read_xml(Path(path).expanduser())), held))
        except PcmpcError as error:
            raise PcmpcError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return f"<Robot: {', '.join(self.joint_names)}>"

    @cached_property
    def accelerations(self) -> sp.Matrix:
        """The forward dynamics, with gravity and viscous damping."""
        return self._matrix(self._dynamics.accelerations)

    @cached_property
    def gravity(self) -> sp.Matrix:
        """The efforts that hold it still."""
        return self._matrix(self._dynamics.gravity)

    def position_of(self, link: str) -> sp.Matrix:
        """Of the link's origin, in the root link's frame."""
        return self._matrix(self._pose_of(link).place)

    def rotation_of(self, link: str) -> sp.Matrix:
        """Its columns are the link's axes, in the root link's frame."""
        return self._matrix(self._pose_of(link).rotation)

    def tracking_problem(self, sample_time: float = 0.01, horizon: int = 20) -> Problem:
        """Draws each joint to its parameters `JOINT.goal` and `JOINT.velocity_goal`."""
        joints = self._tree.joints
        values = drive_parameters(joints)
        internal = np.array(variables("drive", len(values)))
        graph = Dynamics(self._tree, Drives(*internal.reshape(len(Drives._fields), -1)))
        symbols = self._symbols | dict(zip(internal, values, strict=True))
        problem = self._tracking(graph, symbols, values, sample_time, horizon)
        earlier = partial(self._tracking, self._dynamics, self._symbols, {}, sample_time, horizon)
        problem.definition = replace(problem.definition, as_in_release_0_2=earlier)
        return problem

    def _tracking(
        self, graph: Dynamics, symbols: dict, drives: dict, sample_time: float, horizon: int
    ) -> Problem:
        def deflections(goals: list[sp.Symbol], bandwidth: float) -> list[sp.Expr]:
            # In the goal's pose, as in 0.2, it pays to swing heavy joints to turn a light one.
            pose = {} if drives else dict(zip(graph.positions, goals, strict=True))
            return expressions(graph.deflections(bandwidth), symbols | pose)

        statement = tracking_statement(self._tree.joints, self._inertias, deflections, sample_time)
        statement["parameters"] |= drives
        return Problem(
            states=[*self.positions, *self.velocities],
            inputs=self.efforts,
            dynamics=[*self.velocities, *expressions(graph.accelerations, symbols)],
            horizon=horizon,
            bounds=self.bounds,
            nominal_input=dict(zip(self.efforts, expressions(graph.gravity, symbols), strict=True)),
            **statement,
        )

    def _pose_of(self, link: str) -> Pose:
        if link not in self._tree.frames:
            raise unknown("link", link, self._tree.frames)
        return self._dynamics.pose_of(link)

    def _matrix(self, graph: Any) -> sp.Matrix:
        entries = expressions(graph.ravel(), self._symbols)
        return sp.Matrix(len(graph), graph.size // len(graph), entries)

    def _sampled_inertias(self) -> np.ndarray:
        """The inertia matrix in poses across the joints' ranges. Each must be positive."""
        joints, graph = self._tree.joints, self._dynamics
        lower, upper = np.transpose([joint.positions for joint in joints])
        rest = np.clip(0.0, lower, upper)
        reach = [1.0 if joint.kind == "prismatic" else math.pi for joint in joints]
        lower, upper = np.maximum(lower, rest - reach), np.minimum(upper, rest + reach)
        parts = np.random.default_rng(0).random((_SAMPLES, len(joints)))
        poses = (lower + parts * (upper - lower)).T
        entries = python_function([list(graph.positions)], list(graph.inertia.ravel()))(poses)
        matrices = np.transpose([np.broadcast_to(each, _SAMPLES) for each in entries])
        matrices = matrices.reshape(_SAMPLES, len(joints), len(joints))
        left = matrices.copy()
        for last, joint in reversed(list(enumerate(joints))):
            pivots = left[:, last, last, None, None]
            if (pivots.ravel() <= 1e-13 * np.abs(matrices[:, last, last])).any():
                raise PcmpcError(
                    f"joint {joint.name!r} moves no inertia of its own. Give the link "
                    f"{joint.child!r} a valid <inertial>, or lock the joint"
                )
            left = left - left[:, :, last, None] * left[:, None, last] / pivots
        return matrices
