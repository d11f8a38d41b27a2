"""A reference that is a path in the plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.rotations import euler_angles
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Change, Reference, state_for
from pcmpc_ros.references.route import NEAR, Route
from pcmpc_ros.settings.controller import ControllerSettings

_RESENT_WITHIN = 2.5  # seconds, or three times the longest gap between copies
_FACING, _FACING_AWAY = 0.1, math.radians(100)
_STALL_REACH = 10  # tolerances


class PathToFollow(Reference):
    """A target that leaves the robot's place on the path at a set speed.

    It waits wherever the path turns back, or a robot that saw it return would never get there.
    """

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        super().__init__(problem, settings)
        if not 2 <= len(self.names) <= 4:
            raise PcmpcError("for a path, reference_parameters must name x, y, [heading, [speed]]")
        if len(settings.path) % 2 or len(problem.states) < 2:
            raise PcmpcError("path needs an x and a y for each point, and the model two states")
        fields = settings.fields_of_states(problem)
        x, y, self._yaw = (
            fields.index(field) if field in fields else state_for(problem, name)
            for field, name in zip(("x", "y", "yaw"), (*self.names, ""), strict=False)
        )
        self._position = [0, 1] if x is None or y is None else [x, y]
        self._speed, self._tolerance = settings.path_speed, settings.path_tolerance
        self._oriented, self._lookahead = settings.path_orientations, self._speed * self._ahead[-1]
        self._waiting: dict[str, Route] = {}  # for a state to start from: the last in each frame
        self._route: Route | None = None
        self._frame, self._progress, self._last_position = "", 0.0, np.zeros(2)
        self._heard, self._silence, self._longest_gap = 0, 0.0, 0.0
        self._last_motion = 0, np.full(3, np.inf)  # its time, and the pose
        self._cannot_pivot = False
        if settings.path:
            self._waiting[""] = Route(np.reshape(settings.path, (-1, 2)), None, self._tolerance)

    def receive(self, message: Any, now: int, change: Change) -> None:
        poses, frame = [each.pose for each in message.poses], message.header.frame_id.lstrip("/")
        points = numbers_in("a path", [(pose.position.x, pose.position.y) for pose in poses])
        yaws = np.array([euler_angles(p.orientation)[2] for p in poses]) if self._oriented else None
        if yaws is not None and np.isnan(yaws).any():
            raise PcmpcError("path_orientations is set, but a pose's quaternion is no rotation")
        route = Route(points.reshape(-1, 2), yaws, self._tolerance)
        self._waiting.pop(frame, None)
        self._waiting[frame] = route
        if self._heard:
            self._silence = max(self._silence, (now - self._heard) / NANOSECONDS)
        self._heard = now

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        position, yaw = self._pose_in(state)
        if self.is_moving and self._route:
            if math.dist(position, self._last_position) > NEAR:
                self._progress = self._route.locate(position, yaw)
            self._last_motion = time, self._last_motion[1]
        self.status = "holding"
        return self._pose(position, yaw)

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        position, yaw = self._pose_in(state)
        if self.is_moving and (complaint := _mismatch(self._frame, frame)):
            raise PcmpcError(complaint)
        values: dict[str, Any] = {}
        self._last_position = position
        for theirs, route in self._waiting.items():
            if complaint := _mismatch(theirs, frame):
                self.warn(f"refused a reference: {complaint}")
            else:
                self._frame = theirs or frame
                values |= self._take(route, position, yaw, time)
        self._waiting, self._silence = {}, 0.0
        return self._follow(position, yaw, time) if self.is_moving else values

    def drop(self, cause: str) -> None:
        self._route = None
        super().drop(cause)

    def _pose_in(self, state: np.ndarray) -> tuple[np.ndarray, float | None]:
        return state[self._position], None if self._yaw is None else state[self._yaw]

    def _pose(self, position: Any, heading: Any, speed: Any = 0.0) -> dict[str, Any]:
        values = zip(self.names, (*position, heading, speed), strict=False)
        return {name: value for name, value in values if value is not None}

    def _take(self, route: Route, position: np.ndarray, yaw: float | None, time: int) -> dict:
        old, self._route = self._route, route
        self.goals.forget(self.names)
        if not route.length:  # one point is a goal, and none means stop here
            self.is_moving, self.status = False, "holding"
            heading = yaw if route.final_heading is None else _beside(route.final_heading, yaw)
            return self._pose(route.points[0] if len(route.points) else position, heading)
        is_recent = self._silence <= max(_RESENT_WITHIN, 3 * self._longest_gap)
        if old and (self.is_moving or is_recent) and route.agrees_with(old, self._progress):
            self._longest_gap = max(self._longest_gap, self._silence)
            self._progress = min(self._progress, route.length)
            self.is_moving |= route.length > old.length + self._tolerance
            self.is_moving |= route.final_heading != old.final_heading
            if self._progress or route.agrees_with(old, old.length):
                return {}
        self._progress, self._longest_gap = route.locate(position, yaw), 0.0
        self.is_moving, self._last_motion = True, (time, np.full(3, np.inf))
        return {}

    def _follow(self, position: np.ndarray, yaw: float | None, time: int) -> dict[str, Any]:
        route, self.status = self._route, "following"
        assert route
        stop = route.next_turn(self._progress, self._lookahead)
        furthest = min(stop, self._progress + self._lookahead)
        self._progress = route.nearest(position, self._progress, furthest)
        is_stalled = self._is_stalled(position, yaw, time)
        if stop - self._progress <= self._tolerance * (_STALL_REACH if is_stalled else 1):
            if stop == route.length:
                return self._ending(route, position, yaw, is_stalled)
            self._progress, is_stalled = stop, False
            self._last_motion = time, self._last_motion[1]
        stop = route.next_turn(self._progress, self._lookahead)
        places = np.minimum(self._progress + self._speed * self._ahead, stop)
        headings, directions = route.bearings(places)
        headings, target = _beside(headings, yaw), route.positions(places)
        turn = 0.0 if yaw is None or len(self.names) < 3 else headings[0] - yaw
        is_facing_away = abs(turn) > _FACING_AWAY and math.dist(position, target[:, 0]) <= NEAR
        # Else it would back along the path. A car cannot turn on the spot, and goes on.
        self._cannot_pivot = is_facing_away and (self._cannot_pivot or is_stalled)
        if is_facing_away and not self._cannot_pivot:
            return self._pose(target[:, 0], headings[0] - turn + math.copysign(np.pi / 2, turn))
        speeds = np.where(places < stop, self._speed * directions, 0.0)
        return self._pose(target, headings, speeds)

    def _ending(
        self, route: Route, position: np.ndarray, yaw: float | None, is_stalled: bool
    ) -> dict[str, Any]:
        """The last pose, once the robot has come to it. The path ends when it faces that way."""
        wanted, off = route.final_heading, math.dist(position, route.points[-1])
        last_heading = route.bearings(np.array([route.length]))[0][0]
        heading = _beside(last_heading if wanted is None else wanted, yaw)
        is_facing = wanted is None or yaw is None or abs(heading - yaw) <= _FACING
        if is_stalled or (is_facing and off <= 2 * self._tolerance):
            self._progress = route.length
            self._end(f"reached the end of the path, {off:.2g} from its last point")
        return self._pose(route.points[-1], heading)

    def _is_stalled(self, position: np.ndarray, yaw: float | None, time: int) -> bool:
        """Whether the robot has stood for a whole horizon, so that it will come no nearer."""
        pose = np.append(position / self._tolerance, (yaw or 0.0) / _FACING)
        if math.dist(pose, self._last_motion[1]) > 0.5:
            self._last_motion = time, pose
        return bool(time - self._last_motion[0] > self._ahead[-1] * NANOSECONDS)


def _beside(headings: Any, yaw: float | None) -> Any:
    """The headings, moved by whole turns so that the first lies nearest the yaw."""
    turns = 0 if yaw is None else round((yaw - np.ravel(headings)[0]) / math.tau)
    return headings + math.tau * turns


def _mismatch(theirs: str, ours: str) -> str:
    differ = theirs and ours and theirs.lstrip("/") != ours.lstrip("/")
    return f"the path is in the frame {theirs!r}, but the state is in {ours!r}" if differ else ""
