"""A robot's symbols and equations, for a Problem."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike, fspath
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np
import sympy as sp

from pcmpc_ros.errors import PcmpcError, positive_number, unknown
from pcmpc_ros.graph.expressions import expressions
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.arguments import listed
from pcmpc_ros.problem.definition import ArmFacts
from pcmpc_ros.problem.joints import INTERFACES, bandwidth_at
from pcmpc_ros.robots.control_tag import offered_interfaces
from pcmpc_ros.robots.dynamics import Dynamics
from pcmpc_ros.robots.expansion import arguments_in
from pcmpc_ros.robots.extras import adjustable_extras, least_inertias
from pcmpc_ros.robots.geometry import Pose, quaternion_of
from pcmpc_ros.robots.joint_limits import apply_joint_limits
from pcmpc_ros.robots.kinematic import assumed_limits, kinematic_statement
from pcmpc_ros.robots.kinematics import Kinematics
from pcmpc_ros.robots.locks import Locks, inside_limits, stated_locks
from pcmpc_ros.robots.obstacles import Obstacles, keeping_clear
from pcmpc_ros.robots.packages import file_named
from pcmpc_ros.robots.tool_cost import TOOL_EMPHASIS, braking_for_end_stops, drawing_the_tool
from pcmpc_ros.robots.tracking import Tracking, tracking_statement, weights_of
from pcmpc_ros.robots.tree import Tree
from pcmpc_ros.robots.urdf import read_urdf
from pcmpc_ros.robots.xml_file import essence_of, read_xml

_SAMPLES = 32  # poses in which each joint must move some inertia
_BRAKING = 4.0  # time constants in which torques bring an arm to rest
File = str | PathLike[str]
_NO_INERTIA = 1e-13  # of a joint's entry in the mass matrix: a pivot under it is rounding


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except PcmpcError as error:
        raise PcmpcError(f"{source}: {error}") from None


class Robot:
    """A tree of links on a fixed base. Make one with `Robot.from_urdf`.

    Attributes:
        joint_names: the joints that move by themselves, parents before children.
        positions, velocities, efforts: columns of symbols, such as `JOINT.position`.
        bounds: the URDF's limits on those, for a Problem.
    """

    def __init__(
        self, urdf: Element, locked: Locks = (), joint_limits: File | None = None, source: str = ""
    ) -> None:
        self._source, self._urdf = source, essence_of(urdf)
        with _naming(source):
            if joint_limits:
                apply_joint_limits(self._urdf, file_named(fspath(joint_limits)))
            links, self._all_joints = read_urdf(self._urdf)
            self._locks = stated_locks(locked, self._all_joints)
            held = inside_limits(self._locks, self._all_joints)
            self._tree = tree = Tree(links, self._all_joints, held)
        self._dynamics = Dynamics(tree)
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

    @classmethod
    def from_urdf(
        cls,
        path: File,
        locked: Locks = (),
        xacro_arguments: Mapping[str, Any] | None = None,
        joint_limits: File | None = None,
    ) -> Robot:
        """Reads a .urdf or .xacro file, by its path or as package://NAME/FILE.

        Args:
            locked: joints to hold as near zero as their limits allow, or name: position.
            xacro_arguments: name: value.
            joint_limits: MoveIt's joint_limits.yaml, whose limits replace the URDF's.
        """
        if not isinstance(path, (str, PathLike)) or str(path).lstrip().startswith("<"):
            raise PcmpcError("from_urdf needs the path of a file")
        with _naming(str(path)):
            urdf = read_xml(file_named(fspath(path)), arguments_in(xacro_arguments))
        return cls(urdf, locked, joint_limits, str(path))

    def __repr__(self) -> str:
        return f"<Robot: {', '.join(self.joint_names)}>"

    @cached_property
    def accelerations(self) -> sp.Matrix:
        """The forward dynamics, with gravity and viscous damping."""
        self._sampled_inertias()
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

    def tracking_problem(
        self,
        sample_time: float = 0.01,
        horizon: int = 20,
        interface: str = "effort",
        tool: str | None = None,
        spheres: Sequence[str] = (),
        planes: Sequence[str] = (),
    ) -> Problem:
        """Draws each joint to its parameters `JOINT.goal` and `JOINT.velocity_goal`.

        Args:
            interface: what the driver takes. For "position" or "velocity", the inputs are the
                joints' accelerations, and the links need no inertias.
            tool: a link, which is drawn to the pose `tool.x` ... `tool.qw` in place of those goals.
            spheres, planes: the names of obstacles, whose places are parameters too.
        """
        obstacles = Obstacles(tuple(listed(spheres, "spheres")), tuple(listed(planes, "planes")))
        return self.problem_for(sample_time, horizon, interface, tool or "", obstacles, bool(tool))

    def problem_for(
        self,
        sample_time: float = 0.01,
        horizon: int = 20,
        interface: str = "effort",
        tool: str = "",
        obstacles: Obstacles | None = None,
        draws_tool: bool = False,
    ) -> Problem:
        """Not public. A node turns each pose into joint goals, so its cost leaves the tool out."""
        if interface not in INTERFACES:
            raise unknown("interface", interface, INTERFACES)
        sample_time = positive_number("sample_time", sample_time)
        obstacles = obstacles or Obstacles()
        offered, text = offered_interfaces(self._urdf), tostring(self._urdf, "unicode")
        body = self._kinematics(tool)
        facts = ArmFacts(interface, offered, tuple(self._all_joints), text)
        facts = replace(facts, kinematics=body, obstacles=obstacles)
        if interface == "effort":
            least = least_inertias(self._sampled_inertias())
            extras, named, values = adjustable_extras(self._tree, least, sample_time)
            graph, symbols = Dynamics(self._tree, extras), self._symbols | named
            tracking = self._by_efforts(graph, symbols, values, sample_time)
            earlier = partial(self._as_in_release_0_2, sample_time, horizon)
            facts = replace(facts, least_inertias=least, as_in_release_0_2=earlier)
        else:
            tracking = kinematic_statement(self._tree.joints, sample_time)
            facts = replace(facts, assumed_limits=assumed_limits(self._tree.joints))
        if obstacles and not body.lines:
            raise PcmpcError("no link has a length to keep clear of obstacles. Name a tool link")
        if obstacles:
            care = tracking.braking_time, TOOL_EMPHASIS if draws_tool else 1.0
            tracking.add(keeping_clear(obstacles, body, self._dynamics, self._symbols, *care))
        if draws_tool:
            self._draw_tool(tracking, body)
        if draws_tool and interface != "effort":
            tracking.add(braking_for_end_stops(self._tree.joints, tracking.run_outs))
        problem = Problem(horizon=horizon, **tracking.statement)
        problem.definition = replace(problem.definition, arm=facts)
        return problem

    def _kinematics(self, tool: str) -> Kinematics:
        if tool:
            self._pose_of(tool)
        body = Kinematics(self._tree, tool)
        if tool and not body.moves_tool().any():
            raise PcmpcError(f"no joint moves the link {tool!r}, so it cannot be the tool")
        return body

    def _draw_tool(self, tracking: Tracking, body: Kinematics) -> None:
        joints, moves = self._tree.joints, body.moves_tool()
        rest = np.array([[np.clip(0.0, *joint.positions) for joint in joints]])
        pose = body.pose_of(body.tool, body.frames(rest))[0]
        start = np.append(pose[:3, 3], quaternion_of(pose[:3, :3]))
        graph, count = self._dynamics, int(moves.sum())
        tracking.add(
            drawing_the_tool(body.tool, start, count, graph, self._symbols, tracking.run_outs)
        )
        freed = (
            weights_of(joint, "")[0] for joint, does in zip(joints, moves, strict=True) if does
        )
        tracking.add({"parameters": dict.fromkeys(freed, 0.0)})

    def _as_in_release_0_2(self, sample_time: float, horizon: int) -> Problem:
        """It had no extras, and locked a joint at zero whatever its limits."""
        earlier, held = copy.copy(self), {name: at or 0.0 for name, at in self._locks.items()}
        earlier._tree = Tree(*read_urdf(self._urdf), held)
        graph = earlier._dynamics = Dynamics(earlier._tree)
        tracking = earlier._by_efforts(graph, self._symbols, {}, sample_time)
        return Problem(horizon=horizon, **tracking.statement)

    def _by_efforts(
        self, graph: Dynamics, symbols: dict, extras: dict, sample_time: float
    ) -> Tracking:
        def deflections(goals: list[sp.Symbol], bandwidth: float) -> list[sp.Expr]:
            # In the goal's pose, as in 0.2, it pays to swing heavy joints to turn a light one.
            pose = {} if extras else dict(zip(graph.positions, goals, strict=True))
            return expressions(graph.deflections(bandwidth), symbols | pose)

        inertias, bandwidth = self._sampled_inertias(), bandwidth_at(sample_time)
        statement = tracking_statement(self._tree.joints, inertias, deflections, sample_time)
        statement["parameters"] |= extras
        gravity = expressions(graph.gravity, symbols)
        statement |= {
            "states": [*self.positions, *self.velocities],
            "inputs": self.efforts,
            "dynamics": [*self.velocities, *expressions(graph.accelerations, symbols)],
            "bounds": self.bounds,
            "nominal_input": dict(zip(self.efforts, gravity, strict=True)),
        }
        return Tracking(statement, list(self.velocities / bandwidth), _BRAKING / bandwidth)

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
            if (pivots.ravel() <= _NO_INERTIA * np.abs(matrices[:, last, last])).any():
                raise PcmpcError(
                    f"{self._source}: joint {joint.name!r} moves no inertia of its own. Give the "
                    f"link {joint.child!r} a valid <inertial>, or lock the joint. "
                    "Positions and velocities can be commanded without"
                )
            left = left - left[:, :, last, None] * left[:, None, last] / pivots
        return matrices
