"""The geometry of a path: where on it a position lies, and where it turns back."""

from __future__ import annotations

import math

import numpy as np

from pcmpc_ros.errors import numbers_in

NEAR = 0.35  # metres within which a robot counts as beside a point
_FACING_AWAY = 0.5  # metres by which a stretch that runs against the robot seems further off
_LAST_OF_A_LAP = 0.05  # of a closed path. A robot that joins there is at its start
_TURNING_BACK = math.cos(math.radians(100))
_BACKWARDS = -0.01  # a cosine. A pose that faces sideways is left forwards
_SAME_PLACE = 1e-9  # metres


class Route:
    """A polyline, on which a place is the distance from its start."""

    def __init__(self, points: np.ndarray, yaws: np.ndarray | None, tolerance: float) -> None:
        """With `yaws`, a pose that faces away from the next one is left in reverse."""
        self._tolerance = tolerance
        kept = np.array(_spaced(points, tolerance), dtype=int)
        self.points = points[kept]
        with np.errstate(all="ignore"):
            steps = np.diff(self.points, axis=0)
            lengths = numbers_in("a path's length", np.linalg.norm(steps, axis=1))
        self._places = np.append(0.0, np.cumsum(lengths))
        self._tangents = steps / lengths[:, None]
        self.length = float(self._places[-1])
        self.final_heading = float(yaws[-1]) if yaws is not None and len(yaws) else None
        self._headings = np.arctan2(steps[:, 1], steps[:, 0])
        self._backwards = np.zeros(len(steps), dtype=bool)
        if yaws is not None:
            self._backwards = np.cos(yaws[kept[1:] - 1] - self._headings) < _BACKWARDS
            self._headings += np.pi * self._backwards

    def change_gear_at_turns(self, place: float, yaw: float) -> None:
        """For a robot that is at this place, and goes on in the gear that it faces."""
        turns = np.sum(self._tangents[1:] * self._tangents[:-1], axis=1) < _TURNING_BACK
        is_odd, here = np.append(0, np.cumsum(turns)) % 2 == 1, self._segment(place)
        forwards = np.arctan2(self._tangents[:, 1], self._tangents[:, 0])
        self._backwards = is_odd ^ is_odd[here] ^ (math.cos(forwards[here] - yaw) < 0)
        self._headings = forwards + np.pi * self._backwards

    def positions(self, places: np.ndarray) -> np.ndarray:
        """[axis, place]."""
        return np.array([np.interp(places, self._places, axis) for axis in self.points.T])

    def bearings(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The headings on arriving at these places, and 1 forwards or -1 in reverse."""
        segments = np.searchsorted(self._places[1:-1], places, side="left")
        segments = np.maximum(segments, self._segment(places[0]))
        return np.unwrap(self._headings[segments]), 1.0 - 2 * self._backwards[segments]

    def next_turn(self, place: float, within: float) -> float:
        """Where the path first turns back on its direction at this place, or else ends."""
        here = self._segment(place)
        later = slice(here + 1, self._segment(place + within) + 1)
        turned = self._tangents[later] @ self._tangents[here] < _TURNING_BACK
        turned |= self._backwards[later] != self._backwards[here]
        return float(self._places[later][turned.argmax()]) if turned.any() else self.length

    def nearest(self, position: np.ndarray, first: float, last: float) -> float:
        places, gaps = self._projections(position, first, last)
        return float(places[gaps.argmin()])

    def locate(self, position: np.ndarray, yaw: float | None) -> float:
        """Where a robot joins: of the stretches that pass it, the one that it is on and facing."""
        places, gaps = self._projections(position, 0.0, self.length)
        padded = np.concatenate([[np.inf], gaps, [np.inf]])
        passes = np.flatnonzero((gaps <= padded[:-2]) & (gaps <= padded[2:] + 1e-12))
        if math.dist(position, self.points[0]) <= gaps.min() + NEAR:
            return float(places[passes[0]])
        scores = gaps[passes]
        if yaw is not None:
            scores = scores + _FACING_AWAY * (1 - np.cos(self._headings[passes] - yaw)) / 2
        place = float(places[passes[np.argmax(scores <= scores.min() + self._tolerance)]])
        is_closed = math.dist(self.points[0], self.points[-1]) <= NEAR
        return 0.0 if is_closed and place >= (1 - _LAST_OF_A_LAP) * self.length else place

    def agrees_with(self, other: Route, until: float) -> bool:
        """Whether the two run together from their starts up to this place."""
        if min(self.length, other.length) < max(until - self._tolerance, _SAME_PLACE):
            return False
        places = np.concatenate([self._places, other._places, [until]])
        places = places[places <= until]
        apart = np.linalg.norm(self.positions(places) - other.positions(places), axis=0)
        return bool(apart.max() <= self._tolerance)

    def _segment(self, place: float) -> int:
        return int(np.searchsorted(self._places[1:-1], place, side="right"))

    def _projections(
        self, position: np.ndarray, first: float, last: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each segment between two places: its nearest place, and how far off that is."""
        begin = self._segment(first)
        end = max(int(np.searchsorted(self._places[:-1], last, side="left")), begin + 1)
        starts, ends = self._places[begin:end], self._places[begin + 1 : end + 1]
        offsets, tangents = position - self.points[begin:end], self._tangents[begin:end]
        places = starts + np.sum(offsets * tangents, axis=1)
        places = np.clip(places, np.maximum(starts, first), np.minimum(ends, last))
        return places, np.linalg.norm((places - starts)[:, None] * tangents - offsets, axis=1)


def _spaced(points: np.ndarray, spacing: float) -> list[int]:
    """Both ends, and points far enough apart that jitter between them is no turn."""
    listed, last = points.tolist(), len(points) - 1
    kept = [0] if listed else []
    for index in range(1, last):
        if math.dist(listed[index], listed[kept[-1]]) >= spacing:
            kept.append(index)
    while len(kept) > 1 and math.dist(listed[last], listed[kept[-1]]) < spacing:
        kept.pop()
    if kept and math.dist(listed[last], listed[kept[-1]]) > _SAME_PLACE:
        kept.append(last)
    return kept
