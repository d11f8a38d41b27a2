"""A tree's equations as a graph: Newton-Euler for the forces, composite bodies for the inertia."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from pcmpc_ros.graph.node import Node, apply, constant, variables
from pcmpc_ros.robots.geometry import ORIGIN, Inertia, Pose, Z, about_z, cross
from pcmpc_ros.robots.tree import BASE, Body, Tree

GRAVITY = 9.81  # along the root link's -z


def nodes(values: Any) -> np.ndarray:
    return np.vectorize(constant, otypes=[object])(values)


class _Placed:
    """A body at its joint's position. Its two rotations are applied in turn, as each is sparse."""

    def __init__(self, body: Body, position: Node) -> None:
        self.body, self._fixed = body, nodes(body.placement.rotation)
        angle, slide = (constant(0), position) if body.slides else (position, constant(0))
        self._cos, self._sin = apply(sp.cos, angle), apply(sp.sin, angle)
        self._turn = about_z(self._cos, self._sin)
        self.place = body.placement.place + self._fixed[:, 2] * slide
        self.pose = Pose(self._fixed @ self._turn, self.place)

    def down(self, vector: np.ndarray) -> np.ndarray:
        return self._turn.T @ (self._fixed.T @ vector)

    def wrench_up(self, force: np.ndarray, torque: np.ndarray) -> np.ndarray:
        force, torque = (self._fixed @ (self._turn @ each) for each in (force, torque))
        return np.array([force, torque + cross(self.place, force)])

    def effort(self, wrench: np.ndarray) -> Node:
        return wrench[0 if self.body.slides else 1][2]

    def inertia_up(self, inertia: Inertia) -> Inertia:
        mass, moment, tensor = inertia
        if not self.body.slides:
            # By the double angle, nothing is left to do for a body that is round about its axis.
            cos, sin = self._cos**2 - self._sin**2, 2 * (self._cos * self._sin)
            mean, half = (tensor[0, 0] + tensor[1, 1]) / 2, (tensor[0, 0] - tensor[1, 1]) / 2
            swing, xy = half * cos - tensor[0, 1] * sin, half * sin + tensor[0, 1] * cos
            xz, yz, zz = self._turn @ tensor[2]
            tensor = np.array([[mean + swing, xy, xz], [xy, mean - swing, yz], [xz, yz, zz]])
        return Inertia(mass, self._turn @ moment, tensor).seen_from(Pose(self._fixed, self.place))


class Extras(NamedTuple):
    """What a real arm has beside its links: numbers, or a graph's nodes."""

    rotor_inertia: np.ndarray
    damping: np.ndarray
    friction: Callable[[np.ndarray], Any] = lambda velocities: 0.0
    payload: Inertia | None = None  # in the hand's body
    gravity_share: Any = 0.0  # of the links' weight, which the driver adds to each command


class Dynamics:
    def __init__(self, tree: Tree, extras: Extras | None = None) -> None:
        """By default, there is only the URDF's damping."""
        self._tree, names = tree, [joint.name for joint in tree.joints]
        damping = np.array([joint.damping for joint in tree.joints])
        self.extras = extras or Extras(np.zeros(len(names)), damping)
        self.positions, self.velocities, self.efforts = (
            np.array(variables(prefix, len(names))) for prefix in ("q", "v", "tau")
        )
        self._spread = nodes(tree.gears())
        everywhere = self._spread @ self.positions + [body.source.offset for body in tree.bodies]
        self._placed = [_Placed(*pair) for pair in zip(tree.bodies, everywhere, strict=True)]
        self._inertias = [
            Inertia(body.inertia.mass, *map(nodes, body.inertia[1:])) for body in tree.bodies
        ]
        if payload := self.extras.payload:
            self._inertias[tree.hand()] = self._inertias[tree.hand()].joined(payload)

    def pose_of(self, link: str) -> Pose:
        return self._in_root(*self._tree.frames[link])

    def place_in(self, body: int, place: np.ndarray) -> np.ndarray:
        """A body's point, in the root link's frame."""
        return self._in_root(body, Pose(np.eye(3), place)).place

    def _in_root(self, index: int, pose: Pose) -> Pose:
        chain = [pose]
        while index != BASE:
            chain.append(self._placed[index].pose)
            index = self._placed[index].body.parent
        pose = ORIGIN
        for inner in reversed(chain):
            pose = pose.then(inner)
        return Pose(*map(nodes, pose))

    @cached_property
    def gravity(self) -> np.ndarray:
        return self._unaccelerated(0 * self.velocities)

    @cached_property
    def accelerations(self) -> np.ndarray:
        drag = self.velocities * self.extras.damping + self.extras.friction(self.velocities)
        return _solved(self.inertia, self.efforts - drag - self._unaccelerated(self.velocities))

    def deflections(self, bandwidth: float) -> np.ndarray:
        """How far the efforts beyond gravity's would push springs of this frequency."""
        damping = np.diag(self.extras.damping)
        stiffness = self.inertia * bandwidth**2 + damping * bandwidth
        return _solved(stiffness, self.efforts - self.gravity)

    def _unaccelerated(self, velocities: np.ndarray) -> np.ndarray:
        """The efforts that keep these velocities."""
        cancelled = GRAVITY * self.extras.gravity_share
        motions = {BASE: nodes([0 * Z, 0 * Z, Z * (GRAVITY - cancelled)])}
        wrenches = {BASE: nodes(np.zeros((2, 3)))}
        for index, speed in enumerate(self._spread @ velocities):
            placed, (mass, moment, tensor) = self._placed[index], self._inertias[index]
            spin, spin_rate, linear = motions[placed.body.parent]
            linear = linear + _whirl(spin, spin_rate, placed.place)
            spin, spin_rate, linear = map(placed.down, (spin, spin_rate, linear))
            if placed.body.slides:
                linear = linear + cross(spin, Z * (2 * speed))
            else:
                spin, spin_rate = spin + Z * speed, spin_rate + cross(spin, Z * speed)
            motions[index] = np.array([spin, spin_rate, linear])
            force = linear * mass + _whirl(spin, spin_rate, moment)
            torque = tensor @ spin_rate + cross(spin, tensor @ spin) + cross(moment, linear)
            wrenches[index] = np.array([force, torque])
        if payload := self.extras.payload:  # of which the driver knows nothing
            weight = self._upwards(hand := self._tree.hand()) * cancelled
            wrenches[hand] += np.array([weight * payload.mass, cross(payload.moment, weight)])
        for index, placed in reversed(list(enumerate(self._placed))):
            wrenches[placed.body.parent] += placed.wrench_up(*wrenches[index])
        return [p.effort(wrenches[i]) for i, p in enumerate(self._placed)] @ self._spread

    def _upwards(self, index: int) -> np.ndarray:
        """In this body's frame."""
        if index == BASE:
            return nodes(Z)
        return self._placed[index].down(self._upwards(self._placed[index].body.parent))

    @cached_property
    def inertia(self) -> np.ndarray:
        composites, matrix = list(self._inertias), nodes(np.zeros((len(self._placed),) * 2))
        for index, placed in reversed(list(enumerate(self._placed))):
            (mass, moment, tensor), parent = composites[index], placed.body.parent
            if parent != BASE:
                composites[parent] = composites[parent].joined(placed.inertia_up(composites[index]))
            if placed.body.slides:
                wrench = nodes([Z * mass, cross(moment, Z)])
            else:
                wrench = nodes([cross(Z, moment), tensor[2]])
            other = index
            while other != BASE:
                carrier = self._placed[other]
                matrix[index, other] = matrix[other, index] = carrier.effort(wrench)
                wrench, other = carrier.wrench_up(*wrench), carrier.body.parent
        return self._spread.T @ matrix @ self._spread + np.diag(self.extras.rotor_inertia)


def _whirl(spin: np.ndarray, spin_rate: np.ndarray, arm: np.ndarray) -> np.ndarray:
    return cross(spin_rate, arm) + cross(spin, cross(spin, arm))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """From the lower triangle. Children go first, so a tree's zeros stay zeros."""
    matrix, right = matrix.copy(), right.copy()
    for last in reversed(range(len(right))):
        factors = matrix[last, :last] / matrix[last, last]
        matrix[:last, :last] -= np.outer(factors, matrix[last, :last])
        right[:last] -= factors * right[last]
        matrix[last, :last], right[last] = factors, right[last] / matrix[last, last]
    for row in range(1, len(right)):
        right[row] -= matrix[row, :row] @ right[:row]
    return right
