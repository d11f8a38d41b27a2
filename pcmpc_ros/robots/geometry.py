"""Poses and inertias, of numbers or of a graph's nodes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

Z = np.array([0.0, 0.0, 1.0])
_ROUNDED_ZERO = 1e-11  # of the largest entry: files give a right angle to about 12 digits
_ROUNDED_ONE = 1e-15


class Pose(NamedTuple):
    """Of a frame, in another."""

    rotation: np.ndarray
    place: np.ndarray

    def then(self, inner: Pose) -> Pose:
        return Pose(self.rotation @ inner.rotation, self.place + self.rotation @ inner.place)

    def matrix(self) -> np.ndarray:
        return np.block([[self.rotation, self.place[:, None]], [np.eye(4)[3]]])


ORIGIN = Pose(np.eye(3), np.zeros(3))


class Inertia(NamedTuple):
    """About a frame's origin."""

    mass: Any
    moment: np.ndarray  # the mass times its centre
    tensor: np.ndarray

    def joined(self, other: Inertia) -> Inertia:
        return Inertia(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def seen_from(self, pose: Pose) -> Inertia:
        """In the frame in which its own has this pose."""
        rotation, place = pose
        moment = rotation @ self.moment
        mixed = np.outer(place, moment + place * (self.mass / 2))
        shift = -(mixed + mixed.T)
        for axis in range(3):
            shift[axis, axis] = 2 * (mixed[axis - 1, axis - 1] + mixed[axis - 2, axis - 2])
        tensor = rotation @ self.tensor @ rotation.T + shift
        symmetric = np.where(np.tri(3, dtype=bool), tensor, tensor.T)
        return Inertia(self.mass, moment + place * self.mass, symmetric)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def about_z(cos: Any, sin: Any) -> np.ndarray:
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def rotation_from_angles(roll: float, pitch: float, yaw: float) -> np.ndarray:
    """About the fixed x, y and z, in that order."""
    x, y, z = (about_z(math.cos(angle), math.sin(angle)) for angle in (roll, pitch, yaw))
    return z @ np.roll(y, 2, (0, 1)) @ np.roll(x, 1, (0, 1))


def rotation_from_quaternion(x: Any, y: Any, z: Any, w: Any) -> np.ndarray:
    """Of any length, and either sign."""
    doubled = [
        [w * w + x * x, x * y - z * w, x * z + y * w],
        [x * y + z * w, w * w + y * y, y * z - x * w],
        [x * z - y * w, y * z + x * w, w * w + z * z],
    ]
    return np.array(doubled) / ((x * x + y * y + z * z + w * w) / 2) - np.eye(3)


def quaternion_of(rotation: np.ndarray) -> np.ndarray:
    """x, y, z and w, with w not negative."""
    axis, trace = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]], np.trace(rotation)
    products = np.block(
        [[rotation + rotation.T + (1 - trace) * np.eye(3), axis[:, None]], [axis, 1 + trace]]
    )
    row = products[products.diagonal().argmax()]  # each is a multiple, and this is the longest
    return row / math.copysign(float(np.linalg.norm(row)), row[3])


def with_z_along(axis: np.ndarray) -> np.ndarray:
    """A rotation. For an axis of the frame, it has only zeros and ones."""
    first = cross(np.eye(3)[np.argmin(np.abs(axis))], axis)
    first = first / np.linalg.norm(first)
    return np.column_stack([first, cross(axis, first), axis])


def tidied(values: np.ndarray) -> np.ndarray:
    """Without what is only the rounding of a right angle, since a zero costs no operation."""
    values = np.where(np.abs(values) < _ROUNDED_ZERO * np.abs(values).max(), 0.0, values)
    return np.where(np.abs(np.abs(values) - 1) < _ROUNDED_ONE, np.sign(values), values)
