"""What a URDF says of its links and joints. Meshes and all else are passed over."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from pcmpc_ros.errors import PcmpcError, brief, unknown
from pcmpc_ros.robots.geometry import Inertia, Pose, rotation_from_angles

KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
Span = tuple[float, float]
OPEN: Span = (-math.inf, math.inf)
_LARGEST = 1e30  # of a length or a mass, so that their products stay finite


class Mimic(NamedTuple):
    leader: str
    multiplier: float
    offset: float


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Pose
    axis: np.ndarray
    damping: float
    friction: float
    positions: Span
    top_speed: float
    top_acceleration: float
    top_effort: float
    mimic: Mimic | None


def read_urdf(root: Element) -> tuple[dict[str, Inertia], dict[str, Joint]]:
    """Each link's inertia in its own frame, and the joints."""
    if root.tag != "robot":
        raise PcmpcError(f"its root is <{root.tag}>, but a URDF's is <robot>")
    found: dict[str, dict] = {"link": {}, "joint": {}}
    for tag, read in (("link", _link), ("joint", _joint)):
        for element in root.findall(tag):
            if not (name := element.get("name")):
                raise PcmpcError(f"a <{tag}> has no name. Give it one")
            if name in found[tag]:
                raise PcmpcError(f"there are two {tag}s named {name!r}. Rename one")
            try:
                found[tag][name] = read(element)
            except PcmpcError as error:
                raise PcmpcError(f"{tag} {name!r}: {error}") from None
    links, joints = found.values()
    for joint in joints.values():
        for link in (joint.parent, joint.child):
            if link not in links:
                raise PcmpcError(f"joint {joint.name!r}: {unknown('link', link, links)}")
    return links, joints


def _numbers(parent: Element, tag: str, key: str, default: list[float] | None) -> list[float]:
    element = parent.find(tag)
    text = None if element is None else element.get(key)
    if text is None:
        if default is None:
            raise PcmpcError(f'it needs <{tag} {key}="...">')
        return default
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    count = len(default) if default else 1
    usable = (not math.isnan(v) if tag == "limit" else abs(v) < _LARGEST for v in values)
    if len(values) != count or not all(usable):
        wanted = "one finite number" if count == 1 else f"{count} finite numbers"
        raise PcmpcError(f"{key} in <{tag}> must be {wanted}, not {brief(repr(text))}")
    return values


def _number(parent: Element, tag: str, key: str, default: float | None = None) -> float:
    return _numbers(parent, tag, key, None if default is None else [default])[0]


def _origin(element: Element) -> Pose:
    angles, place = (_numbers(element, "origin", key, [0.0] * 3) for key in ("rpy", "xyz"))
    return Pose(rotation_from_angles(*angles), np.array(place))


def _link(element: Element) -> Inertia:
    if (inertial := element.find("inertial")) is None:
        return Inertia(0.0, np.zeros(3), np.zeros((3, 3)))
    mass = _number(inertial, "mass", "value")
    keys = [["i" + "".join(sorted(a + b)) for a in "xyz"] for b in "xyz"]
    tensor = np.array([[_number(inertial, "inertia", key, 0.0) for key in row] for row in keys])
    if mass < 0 or (np.diag(tensor) < -1e-12).any():  # exporters round
        raise PcmpcError("its mass, ixx, iyy and izz must not be negative")
    return Inertia(mass, np.zeros(3), tensor).seen_from(_origin(inertial))


def _name_in(element: Element, tag: str, key: str) -> str:
    child = element.find(tag)
    if child is None or not (name := child.get(key)):
        raise PcmpcError(f'it needs <{tag} {key}="...">')
    return name


def _joint(element: Element) -> Joint:
    if (kind := element.get("type", "")) not in KINDS:
        raise unknown("type", kind, KINDS[:4])
    axis = np.array(_numbers(element, "axis", "xyz", [1.0, 0.0, 0.0]))
    if not np.linalg.norm(axis) and kind in KINDS[:3]:
        raise PcmpcError("its <axis> is zero. Give it a direction")
    lower, upper, *tops = (
        _number(element, "limit", key, 0.0)
        for key in ("lower", "upper", "velocity", "acceleration", "effort")
    )
    # Exporters write zero, or less, for a limit that they were not told.
    speed, acceleration, effort = (top if top > 0 else math.inf for top in tops)
    is_bounded = kind in ("revolute", "prismatic") and (lower, upper) != (0, 0)
    if is_bounded and lower > upper:
        raise PcmpcError(f"its lower limit {lower:g} is above its upper limit {upper:g}")
    if (damping := _number(element, "dynamics", "damping", 0.0)) < 0:
        raise PcmpcError("its damping must not be negative")
    mimic = None
    if element.find("mimic") is not None and kind != "fixed":
        mimic = Mimic(
            _name_in(element, "mimic", "joint"),
            _number(element, "mimic", "multiplier", 1.0),
            _number(element, "mimic", "offset", 0.0),
        )
    return Joint(
        element.get("name", ""),
        kind,
        _name_in(element, "parent", "link"),
        _name_in(element, "child", "link"),
        _origin(element),
        axis / (np.linalg.norm(axis) or 1.0),
        damping,
        max(_number(element, "dynamics", "friction", 0.0), 0.0),
        (lower, upper) if is_bounded else OPEN,
        speed,
        acceleration,
        effort,
        mimic,
    )
