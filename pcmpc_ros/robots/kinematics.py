"""Where an arm's links are, in numbers and for many postures at once, and the lines along them."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.robots.tree import BASE, Tree

_POSTURES = 8  # in which a point that never moves, or never leaves a line, shows that
_SAME = 1e-4  # metres


class Kinematics:
    """Attributes:
    points: each is a body's index, and a place in that body.
    lines: pairs of those. They run from joint to joint, and on to the tool and each last link.
    """

    def __init__(self, tree: Tree, tool: str) -> None:
        self._bodies, self.root, self.tool = tree.bodies, next(iter(tree.frames)), tool
        self._links = {name: (at, pose.matrix()) for name, (at, pose) in tree.frames.items()}
        self._gears = np.ascontiguousarray(tree.gears().T)
        self._offsets = np.array([body.source.offset for body in tree.bodies])
        self._parts = np.array([b.placement.matrix() @ _motion(b.slides) for b in tree.bodies])
        self.points: list[tuple[int, np.ndarray]] = []
        self.lines: list[tuple[int, int]] = []
        self._trace()
        self.first_joint = tree.bodies[0].placement.place

    def has_link(self, link: str) -> bool:
        return link in self._links

    def frames(self, postures: np.ndarray) -> np.ndarray:
        """[body, posture, 4, 4], in the root link's frame. The base comes last."""
        angles = (postures @ self._gears + self._offsets).T
        weights = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles), angles], axis=2)
        frames = np.empty((len(angles) + 1, len(postures), 4, 4))
        frames[:-1] = (weights @ self._parts.reshape(-1, 4, 16)).reshape(len(angles), -1, 4, 4)
        frames[BASE] = np.eye(4)
        for index, body in enumerate(self._bodies):
            frames[index] = frames[body.parent] @ frames[index]
        return frames

    def pose_of(self, link: str, frames: np.ndarray) -> np.ndarray:
        """[posture, 4, 4]."""
        body, inner = self._links[link]
        return frames[body] @ inner

    def places(self, frames: np.ndarray) -> np.ndarray:
        """Of the points: [axis, posture, point]."""
        bodies = [body for body, _ in self.points]
        inner = np.array([[*place, 1.0] for _, place in self.points]).reshape(-1, 4)
        return np.einsum("pkij,pj->ikp", frames[bodies][:, :, :3], inner)

    def moves_tool(self) -> np.ndarray:
        """For each joint."""
        body, chain = self._links[self.tool][0], []
        while body != BASE:
            chain.append(body)
            body = self._bodies[body].parent
        return np.count_nonzero(self._gears[:, chain], axis=1) > 0

    def _trace(self) -> None:
        """Each line costs the solver a constraint for each sphere, so it keeps few."""
        count = len(self._bodies)
        self.points = [(index, np.zeros(3)) for index in range(count)]
        lines = [(b.parent, index) for index, b in enumerate(self._bodies) if b.parent != BASE]
        for body, tip in self._tips():
            lines.append((body, len(self.points)))
            self.points.append((body, tip))
        postures = np.random.default_rng(0).uniform(-1, 1, (_POSTURES, len(self._gears)))
        places = self.places(self.frames(postures)).T
        twin = [
            next(k for k, b in enumerate(places) if np.abs(a - b).max() < _SAME) for a in places
        ]
        lines = list(dict.fromkeys((twin[a], twin[b]) for a, b in lines if twin[a] != twin[b]))
        moves = np.ptp(places, axis=1).max(axis=1) > _SAME
        lines = [line for line in _straightened(lines, places) if moves[list(line)].any()]
        lines = lines or [(point, point) for point in np.flatnonzero(moves).tolist()]
        used = sorted({point for line in lines for point in line})
        self.points = [self.points[point] for point in used]
        #: The points in some postures, as places() gives them.
        self.samples = places[used].T
        self.lines = [(used.index(a), used.index(b)) for a, b in lines]

    def _tips(self) -> list[tuple[int, np.ndarray]]:
        """A last body ends at its furthest frame or, with none, at twice its centre of mass."""
        tips, parents = [], {body.parent for body in self._bodies}
        for index, body in enumerate(self._bodies):
            if index not in parents:
                frames = [pose[:3, 3] for at, pose in self._links.values() if at == index]
                tip = max(frames, key=lambda place: float(place @ place))
                if np.linalg.norm(tip) < _SAME and body.inertia.mass > 0:
                    tip = 2 * body.inertia.moment / body.inertia.mass
                tips.append((index, tip))
        if self.tool and self._links[self.tool][0] != BASE:
            tips.append((self._links[self.tool][0], self._links[self.tool][1][:3, 3]))
        return tips


def _motion(slides: bool) -> np.ndarray:
    """A joint's own matrix is these four, times 1, cos q, sin q and q."""
    parts = np.zeros((4, 4, 4))
    parts[0] = np.diag([slides, slides, 1, 1])
    if slides:
        parts[3, 2, 3] = 1
    else:
        parts[1, :2, :2], parts[2, :2, :2] = np.eye(2), [[0, -1], [1, 0]]
    return parts


def _straightened(lines: list[tuple[int, int]], places: np.ndarray) -> list[tuple[int, int]]:
    """Two lines that always run straight on are one."""

    def length(a: int, b: int) -> np.ndarray:
        return np.linalg.norm(places[a] - places[b], axis=1)

    for a, b in lines:
        for c in (end for start, end in lines if start == b):
            if (length(a, b) + length(b, c) - length(a, c)).max() < _SAME**2:
                rest = [line for line in lines if line not in ((a, b), (b, c))]
                return _straightened([*rest, (a, c)], places)
    return lines
