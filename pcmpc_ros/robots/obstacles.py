"""Spheres and planes, and how far the capsules along an arm's links are from them."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.calculus import forward
from pcmpc_ros.graph.expressions import expressions
from pcmpc_ros.graph.node import ZERO, variable
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.robots.dynamics import Dynamics
from pcmpc_ros.robots.kinematics import Kinematics

LINK_RADIUS = "link_radius"
_FAR = 100.0  # metres. Until it is placed, an obstacle is out of the way
SPHERE = {"x": 0.0, "y": 0.0, "z": -_FAR, "radius": 0.0}
PLANE = {"x": 0.0, "y": 0.0, "z": -_FAR, "normal_x": 0.0, "normal_y": 0.0, "normal_z": 1.0}
_USUAL_RADIUS = 0.05  # metres, about a cobot's link
_ROUNDED_END = 0.01  # of a line's length. A corner there would upset Newton's method
_UNCHANGED = 1e-4  # metres
_TINY = 1e-10  # square metres, so that no root or quotient is taken of zero
_DEEPEST, _KNEE = 0.05, 0.02  # metres. Further in, an obstacle pushes no faster
_PRICE = 1e3  # of a metre, at each stage. Above any goal's pull, and not so high as to jolt


def _dot(a: np.ndarray, b: np.ndarray) -> Any:
    return (a * b).sum(axis=0)


@dataclass(frozen=True)
class Obstacles:
    spheres: tuple[str, ...] = ()
    planes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names = (*self.spheres, *self.planes)
        for name in names:
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)):
                raise PcmpcError(f"an obstacle's name needs letters, digits and _, not {name!r}")
            if name == "tool" or names.count(name) > 1:
                raise PcmpcError(f"the name {name!r} is taken. Give each obstacle its own")

    def __bool__(self) -> bool:
        return bool(self.spheres or self.planes)

    def defaults(self) -> dict[str, float]:
        """Its parameters."""
        kinds = [*((name, SPHERE) for name in self.spheres), *((n, PLANE) for n in self.planes)]
        own = {f"{name}.{key}": value for name, kind in kinds for key, value in kind.items()}
        return {LINK_RADIUS: _USUAL_RADIUS, **own} if own else {}

    def split(self, values: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """The links' radius, and a column for each sphere and plane."""
        end = 1 + len(SPHERE) * len(self.spheres)
        spheres = values[1:end].reshape(-1, len(SPHERE))
        planes = values[end:].reshape(-1, len(PLANE))
        return values[0], spheres.T, planes.T

    def gaps(
        self, places: np.ndarray, lines: Sequence[tuple[int, int]], values: np.ndarray
    ) -> np.ndarray:
        """[posture, pair] in metres, for places [axis, posture, point] of numbers or of nodes."""
        radius, spheres, planes = self.split(values)
        starts, ends = (places[:, :, list(each), None] for each in zip(*lines, strict=True))
        along, to_centres = ends - starts, spheres[:3, None, None] - starts
        share = _dot(to_centres, along) / (_dot(along, along) + _TINY)
        before, after = ((each**2 + _ROUNDED_END**2) ** 0.5 for each in (share, share - 1))
        apart = to_centres - along * ((before - after + 1) / 2)
        to_spheres = (_dot(apart, apart) + _TINY) ** 0.5 - spheres[3]
        normals = planes[3:] / (_dot(planes[3:], planes[3:]) + _TINY) ** 0.5
        to_planes = _dot(places[..., None] - planes[:3, None, None], normals[:, None, None])
        rows = [each.reshape(len(each), each[0].size) for each in (to_spheres, to_planes)]
        return np.hstack(rows) - radius

    def avoidable(self, body: Kinematics, values: np.ndarray) -> np.ndarray:
        """For each pair, whether any joint changes its gap. None does a shoulder's to the table."""
        return np.ptp(self.gaps(body.samples, body.lines, values), axis=0) > _UNCHANGED

    def each(self) -> dict[str, Obstacles]:
        spheres = {name: Obstacles(spheres=(name,)) for name in self.spheres}
        return spheres | {name: Obstacles(planes=(name,)) for name in self.planes}

    @cached_property
    def _parameters(self) -> tuple[str, ...]:
        return tuple(self.defaults())

    def values_in(self, table: ParameterTable) -> np.ndarray:
        return table.values[[table.rows[name] for name in self._parameters], 0]

    def check_change(
        self, before: ParameterTable, after: ParameterTable, body: Kinematics, state: Any
    ) -> None:
        """Refuses a plane that would vanish, or push the arm over."""
        old, new = self._planes_in(before), self._planes_in(after)
        for name, earlier, plane in zip(self.planes, old, new, strict=True):
            if not plane[3:].any():
                raise PcmpcError(f"the normal of {name} would be zero. Set its new part first")
            is_new = state is not None and not np.array_equal(earlier, plane)
            if is_new and _faces_away(plane, body, state):
                raise PcmpcError(f"the arm would be behind {name}. Check its normal")

    def objection(self, table: ParameterTable, body: Kinematics, state: np.ndarray) -> str:
        """Why an arm in this state must not start, if so."""
        for name, plane in zip(self.planes, self._planes_in(table), strict=True):
            if _faces_away(plane, body, state):
                return f"the arm is behind {name}, so no command goes out. Check its normal"
        return ""

    def check_file(self, given: Mapping[str, Any], body: Kinematics, table: ParameterTable) -> None:
        """An obstacle that was forgotten would be passed through."""
        needed = [f"{name}.{key}" for name in self.spheres for key in SPHERE]
        needed += [f"{name}.{key}" for name in self.planes for key in "xyz"]
        if missing := [name for name in (LINK_RADIUS, *needed) if self and name not in given]:
            raise PcmpcError(f"the obstacles need these under `parameters:` {', '.join(missing)}")
        for name in self.planes:
            normal = [given.get(f"{name}.{key}") for key in ("normal_x", "normal_y", "normal_z")]
            if any(each is not None for each in normal) and (None in normal or not any(normal)):
                raise PcmpcError(f"{name} needs normal_x, normal_y and normal_z, and not all zero")
        for name, plane in zip(self.planes, self._planes_in(table), strict=True):
            if (body.first_joint - plane[:3]) @ plane[3:] < -_UNCHANGED:
                text = f"the arm's first joint is behind {name}, which may push the arm over"
                warnings.warn(f"{text}. Its normal must point to the free side", stacklevel=1)

    def _planes_in(self, table: ParameterTable) -> np.ndarray:
        return self.split(self.values_in(table))[2].T if self else np.zeros((0, len(PLANE)))


def _faces_away(plane: np.ndarray, body: Kinematics, state: np.ndarray) -> bool:
    """Whether all of the arm is behind it, or its foot and a part that it would push over."""
    places = body.places(body.frames(state[None, : len(state) // 2]))[:, 0].T
    is_behind = (places - plane[:3]) @ plane[3:] < 0
    moves = np.ptp(np.tensordot(plane[3:], body.samples, 1), axis=0) > _UNCHANGED
    is_foot_free = (body.first_joint - plane[:3]) @ plane[3:] > _UNCHANGED
    return bool(is_behind.all() or (is_behind[moves].any() and not is_foot_free))


def _not_too_deep(gap: Any) -> Any:
    """About the gap, or -_DEEPEST if that is more. Zero stays zero."""
    return (gap + ((gap + _DEEPEST) ** 2 + _KNEE**2) ** 0.5 - math.hypot(_DEEPEST, _KNEE)) / 2


def keeping_clear(
    obstacles: Obstacles,
    body: Kinematics,
    graph: Dynamics,
    symbols: dict,
    braking_time: Any,
    emphasis: float,
) -> dict[str, Any]:
    """What a Problem needs: each gap must last for the braking time, at the rate that it closes.

    A plan is shorter than the braking, so one that only kept its gaps would see an obstacle too
    late. The constraints are soft, so that an obstacle that is moved into the arm pushes it away.
    `emphasis` says how much harder than usual the goals pull.
    """
    named = {
        variable(f"obstacle{index}"): sp.Symbol(name, nonnegative=name.endswith("radius") or None)
        for index, name in enumerate(obstacles.defaults())
    }
    places = [graph.place_in(*point) for point in body.points]
    gaps = obstacles.gaps(np.array(places).T[:, None], body.lines, np.array(list(named)))[0]
    gaps = [gap for gap in dict.fromkeys(gaps) if gap.depends_on(graph.positions)]
    moving = {at: {0: speed} for at, speed in zip(graph.positions, graph.velocities, strict=True)}
    time, rates = variable("braking_time"), forward(gaps, moving)
    rows = [
        _not_too_deep(gap) + time * rate.get(0, ZERO) for gap, rate in zip(gaps, rates, strict=True)
    ]
    stated = expressions(rows, {**symbols, **named, time: sp.sympify(braking_time)})
    return {
        "parameters": dict(zip(named.values(), obstacles.defaults().values(), strict=True)),
        "soft_constraints": {sp.Ge(row, 0, evaluate=False): emphasis * _PRICE for row in stated},
        "units": {name: "m" for name in obstacles.defaults() if ".normal_" not in name},
    }
