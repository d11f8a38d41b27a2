"""Joins links into rigid bodies, each of which moves about or along its own z."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.robots.geometry import ORIGIN, Inertia, Pose, Z, about_z, tidied, with_z_along
from pcmpc_ros.robots.urdf import Joint, Mimic

BASE = -1
MAX_JOINTS = 42


@dataclass
class Body:
    joint: Joint
    parent: int
    placement: Pose  # in the parent, with the joint at zero
    inertia: Inertia
    source: Mimic  # the joint that drives it, which is its own unless it mimics

    @property
    def slides(self) -> bool:
        return self.joint.kind == "prismatic"


class Tree:
    def __init__(
        self, links: dict[str, Inertia], joints: dict[str, Joint], locked: Mapping[str, float]
    ) -> None:
        root = _root(links, joints)
        self.bodies: list[Body] = []  # parents before children
        self.frames: dict[str, tuple[int, Pose]] = {root: (BASE, ORIGIN)}  # each link, in its body
        for joint in _parents_first(root, joints):
            self._attach(joint, _source(joint, joints, locked), locked)
            index, pose = self.frames[joint.child]
            if index != BASE:
                body = self.bodies[index]
                body.inertia = body.inertia.joined(links[joint.child].seen_from(pose))
        for body in self.bodies:
            body.inertia = Inertia(body.inertia.mass, *map(tidied, body.inertia[1:]))
        #: The joints that move by themselves.
        self.joints = [self._with_followers(b.joint) for b in self.bodies if not b.joint.mimic]
        if not self.joints:
            raise PcmpcError("it has no joint that moves and is not locked")
        if len(self.bodies) > MAX_JOINTS:
            raise PcmpcError(
                f"it has {len(self.bodies)} moving joints; the limit is {MAX_JOINTS}. Lock some"
            )

    def gears(self) -> np.ndarray:
        """[body, joint]: how far each body moves with each free joint, since some mimic."""
        sources = [body.source for body in self.bodies]
        return np.array(
            [[s.multiplier * (s.leader == j.name) for j in self.joints] for s in sources]
        )

    def hand(self) -> int:
        """The body that carries a payload: the furthest that turns, so that no finger does."""
        depths: dict[int, int] = {BASE: 0}
        for index, body in enumerate(self.bodies):
            depths[index] = depths[body.parent] + 1
        kinds = [not (body.slides or body.joint.mimic) for body in self.bodies]
        return max(range(len(self.bodies)), key=lambda i: (kinds[i], depths[i], i))

    def _attach(self, joint: Joint, source: Mimic | float, locked: Mapping[str, float]) -> None:
        if joint.kind in ("floating", "planar") and joint.name not in locked:
            raise PcmpcError(
                f"joint {joint.name!r} is {joint.kind}, but the base must be fixed and each joint "
                "must have one axis. Lock it, make it fixed, or write it as a chain of joints"
            )
        parent, pose = self.frames[joint.parent]
        pose = pose.then(joint.origin)
        if not isinstance(source, Mimic) and not source:
            self.frames[joint.child] = parent, pose
            return
        turn = with_z_along(joint.axis)
        pose, back = pose.then(Pose(turn, np.zeros(3))), Pose(turn.T, np.zeros(3))
        if isinstance(source, Mimic):
            empty = Inertia(0.0, np.zeros(3), np.zeros((3, 3)))
            self.bodies.append(Body(joint, parent, Pose(*map(tidied, pose)), empty, source))
            self.frames[joint.child] = len(self.bodies) - 1, back
        elif joint.kind == "prismatic":
            self.frames[joint.child] = parent, pose.then(Pose(np.eye(3), Z * source)).then(back)
        else:
            turned = Pose(about_z(np.cos(source), np.sin(source)), np.zeros(3))
            self.frames[joint.child] = parent, pose.then(turned).then(back)

    def _with_followers(self, leader: Joint) -> Joint:
        """A joint must also keep those that mimic it within their limits."""
        (lower, upper), speed = leader.positions, leader.top_speed
        acceleration, damping, friction = leader.top_acceleration, 0.0, 0.0
        for body in self.bodies:
            name, multiplier, offset = body.source
            if name == leader.name and multiplier:
                ends = sorted((end - offset) / multiplier for end in body.joint.positions)
                lower, upper = max(lower, ends[0]), min(upper, ends[1])
                speed = min(speed, body.joint.top_speed / abs(multiplier))
                acceleration = min(acceleration, body.joint.top_acceleration / abs(multiplier))
                damping += body.joint.damping * multiplier**2
                friction += body.joint.friction * abs(multiplier)
        if lower > upper:
            raise PcmpcError(
                f"joint {leader.name!r} has no position within the limits of the joints that "
                "mimic it. Mend their limits, or lock it"
            )
        return replace(
            leader,
            positions=(lower, upper),
            top_speed=speed,
            top_acceleration=acceleration,
            damping=damping,
            friction=friction,
        )


def _root(links: dict[str, Inertia], joints: dict[str, Joint]) -> str:
    above: dict[str, str] = {}
    for joint in joints.values():
        if above.setdefault(joint.child, joint.name) != joint.name:
            raise PcmpcError(
                f"link {joint.child!r} is the child of both {above[joint.child]!r} and "
                f"{joint.name!r}, which makes a loop. Remove one, since only trees are supported"
            )
    roots = [link for link in links if link not in above]
    if len(roots) > 1:
        raise PcmpcError(
            f"the links {roots[0]!r} and {roots[1]!r} are not connected. Join them by a fixed joint"
        )
    return roots[0] if roots else ""


def _parents_first(root: str, joints: dict[str, Joint]) -> Iterator[Joint]:
    """Depth first, and otherwise in the file's order."""
    below, left = defaultdict(list), dict(joints)
    for joint in reversed(joints.values()):
        below[joint.parent].append(joint)
    stack = list(below[root])
    while stack:
        yield (joint := left.pop(stack.pop().name))
        stack += below[joint.child]
    if left:
        raise PcmpcError(
            f"the joints {', '.join(map(repr, list(left)[:8]))} make a loop that no base holds. "
            "Remove one, since only trees are supported"
        )


def _source(joint: Joint, joints: dict[str, Joint], locked: Mapping[str, float]) -> Mimic | float:
    """The free joint that it follows, or else its constant position."""
    multiplier, offset, seen = 1.0, 0.0, set()
    while joint.mimic and joint.name not in locked:
        seen.add(joint.name)
        leader, factor, shift = joint.mimic
        if leader not in joints:
            raise PcmpcError(f"joint {joint.name!r}: {unknown('joint to mimic:', leader, joints)}")
        if leader in seen:
            raise PcmpcError(f"joint {leader!r} mimics itself. Remove a <mimic>")
        joint, multiplier, offset = joints[leader], multiplier * factor, offset + multiplier * shift
    if joint.kind not in ("revolute", "continuous", "prismatic"):
        return offset
    if joint.name in locked:
        return offset + multiplier * locked[joint.name]
    return Mimic(joint.name, multiplier, offset)
