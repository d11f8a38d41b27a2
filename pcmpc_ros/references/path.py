"""A reference that is a path in the plane."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.rotations import euler_angles
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import Change, Receipt, Reference, state_for
from pcmpc_ros.references.frames import Frames, are_same
from pcmpc_ros.references.halt import Halt
from pcmpc_ros.references.pace import Pace
from pcmpc_ros.references.placement import Placement
from pcmpc_ros.references.resends import Resends
from pcmpc_ros.references.route import NEAR, Route
from pcmpc_ros.settings.controller import ControllerSettings

_FACING, _FACING_AWAY = 0.1, math.radians(100)
_STANDING, _STALL_REACH = 0.5, 10  # tolerances: within which it stands, and then counts as there
_LOST = 3.0  # metres, or further than it sees if that is more
Pose = tuple[np.ndarray, float | None]  # a position, and the yaw if the model has one


class _Waiting(NamedTuple):
    route: Route
    receipt: Receipt
    since: int = 0  # the first tick that lacked its transform


class PathToFollow(Reference):
    """A target that leaves the robot's place on the path at a set speed.

    It waits wherever the path turns back, or a robot that saw it return would never get there.
    All of its work is in the path's own frame.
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
        has_speed = len(self.names) == 4 and self._yaw is not None
        self._pace = Pace(problem, self.names[3] if has_speed else "", settings.path_speed)
        self._halt: Halt | None = None
        self._targets = np.zeros((0, 2))  # the last ones, in the robot's frame
        self._tolerance, self._oriented = settings.path_tolerance, settings.path_orientations
        self._lookahead = settings.path_speed * self._ahead[-1]
        self._reverses = settings.path_reverses and not settings.path_orientations
        #: Nanoseconds for which a robot must stand to be taken to get no further.
        self.patience = round(self._ahead[-1] * NANOSECONDS)
        self.frames, self._placement = Frames("path", settings.transform_timeout), Placement()
        self._last_goal: dict[str, Any] = {}  # it follows its frame until the robot stands
        self._is_released, self._last_yaw = False, 0.0
        self._waiting: dict[str, _Waiting] = {}  # for a state to start from: the last in each frame
        self._route: Route | None = None
        self._frame, self._progress, self._last_position = "", 0.0, np.zeros(2)
        self._resends = Resends()
        self._last_motion = 0, np.full(3, np.inf)  # its time, and the pose
        self._cannot_pivot = False
        if settings.path:
            route = Route(np.reshape(settings.path, (-1, 2)), None, self._tolerance)
            self._waiting[""] = _Waiting(route, Receipt())

    def receive(self, message: Any, now: int, change: Change) -> Receipt:
        poses, frame = [each.pose for each in message.poses], message.header.frame_id.lstrip("/")
        points = numbers_in("a path", [(pose.position.x, pose.position.y) for pose in poses])
        yaws = np.array([euler_angles(p.orientation)[2] for p in poses]) if self._oriented else None
        if yaws is not None and np.isnan(yaws).any():
            raise PcmpcError("path_orientations is set, but a pose's quaternion is no rotation")
        route = Route(points.reshape(-1, 2), yaws, self._tolerance)
        earlier = self._waiting.pop(frame, None)
        self._waiting[frame] = _Waiting(route, Receipt(), earlier.since if earlier else 0)
        self._resends.hear(now)
        return self._waiting[frame].receipt

    def end_facing(self, yaw: float) -> None:
        """For the path that has just come, whatever path_orientations says."""
        if math.isfinite(yaw):
            next(reversed(self._waiting.values())).route.final_heading = yaw

    def release(self) -> None:
        """From now on it only stands, so that it pulls no robot back that something else moves."""
        self._route, self._waiting, self._last_goal = None, {}, {}
        self.is_moving, self._is_released = False, True

    def left(self) -> tuple[float, float, float]:
        """The way along the path, the distance to its end, and the turn to its last heading."""
        route = self._route
        assert route
        wanted = None if self._yaw is None else route.final_heading
        turn = 0.0 if wanted is None else abs(math.remainder(wanted - self._last_yaw, math.tau))
        off = math.dist(self._last_position, route.points[-1])
        return max(route.length - self._progress, 0.0), off, turn

    def is_lost(self) -> bool:
        """Whether the robot is so far from the path that its localisation may well be wrong."""
        if not ((route := self._route) and route.length):  # a single point may be anywhere
            return False
        place = route.positions(np.array([self._progress]))[:, 0]
        return math.dist(self._last_position, place) > max(_LOST, self._lookahead)

    def start(self, time: int, state: np.ndarray, table: ParameterTable) -> dict[str, Any]:
        if self.is_moving and self._route:
            position, yaw = self._placement.inwards(*self.pose_in(state))
            if math.dist(position, self._last_position) > NEAR:
                self._rejoin(self._route, position, yaw)
            self._last_motion = time, self._last_motion[1]
        self.status, self._last_goal = "holding", {}
        self._pace.take(table, state, self.last_command)
        self._halt_unless_within(0.0, self.pose_in(state))
        return self._pose(*self.pose_in(state))

    def preview(
        self, time: int, state: np.ndarray, frame: str, table: ParameterTable
    ) -> dict[str, Any]:
        own = self.pose_in(state)
        self._pace.take(table, state, self.last_command)
        if self.goals.any_of(self.names):
            self._is_released, self._last_goal, self._halt = False, {}, None
        for theirs, route in self._ready(time, frame):
            self._frame, self._halt = theirs or frame, None
            goal = self._take(route, *self._seen(own, time, frame), time)
            self._last_goal = goal or self._last_goal
            if not route.length:
                self._halt_unless_within(0.0, own)
                self._last_goal = {} if self._halt and not len(route.points) else self._last_goal
        self._resends.end_tick()
        values = self._values(own, time, frame)
        if self.names[0] in values:
            self._targets = np.column_stack([values[name] for name in self.names[:2]])
        return values

    def _values(self, own: Pose, time: int, frame: str) -> dict[str, Any]:
        has_halted = self._halt is not None and self._pace.is_slow()
        self._halt = None if has_halted else self._halt
        if self.is_moving or self._last_goal:
            position, yaw = self._seen(own, time, frame)
        if self.is_moving and self._route and not self._halt:
            if has_halted:
                self._rejoin(self._route, position, yaw)
            if not self._pace.is_slow():  # it always is, for a robot that stops at once
                self._halt_unless_within(self._room(self._route, position, yaw), own)
        if self._halt:
            positions, headings, speeds = self._halt.targets(own[0])
            return self._pose(positions, _beside(headings, own[1]), speeds)
        if not (self.is_moving or self._last_goal):
            return self._pose(*own) if self._is_released or has_halted else {}
        values = self._follow(position, yaw, time) if self.is_moving else self._last_goal
        is_settled = are_same(frame, self._frame) or self._is_stalled(position, yaw, time)
        is_awaited = self.receipt.is_watched or not is_settled
        self._last_goal = values if is_awaited and not self.is_moving else {}
        return self._placement.outwards(values, self.names)

    def drop(self, cause: str) -> None:
        self._route, self._last_goal = None, {}
        super().drop(cause)

    def pose_in(self, state: np.ndarray) -> Pose:
        return state[self._position], None if self._yaw is None else state[self._yaw]

    def _ready(self, time: int, frame: str) -> Iterator[tuple[str, Route]]:
        """The paths that have come, and whose frames are known."""
        waiting, self._waiting = self._waiting, {}
        for theirs, each in waiting.items():
            try:
                if self.frames.is_awaited(frame, theirs, time, each.since or time):
                    self._waiting[theirs] = each._replace(since=each.since or time)
                    continue
            except PcmpcError as error:
                self.refuse(each.receipt, error)
                continue
            self._put_in_force(each.receipt)
            yield theirs, each.route

    def _rejoin(self, route: Route, position: np.ndarray, yaw: float | None) -> None:
        self._progress = route.locate(position, yaw)
        self._choose_gear(route, yaw)

    def _room(self, route: Route, position: np.ndarray, yaw: float | None) -> float:
        """How far the path lets the robot go on the way that it is going."""
        stop = route.next_turn(self._progress, self._sight())
        place = route.nearest(position, self._progress, min(stop, self._progress + self._lookahead))
        headings, gears = route.bearings(np.array([place]))
        is_with_it = gears[0] * self._pace.speed * math.cos(headings[0] - (yaw or 0.0)) >= 0
        return stop - place if is_with_it else 0.0

    def _sight(self) -> float:
        """How far ahead a turn matters."""
        return self._lookahead + 2 * self._pace.braking_distance()

    def _halt_unless_within(self, room: float, own: Pose) -> None:
        position, yaw = own
        is_too_fast = self._pace.braking_distance() > room + self._tolerance
        if is_too_fast and not (self._halt or self._pace.is_slow() or yaw is None):
            self._halt = Halt(self._targets, position, yaw, self._pace, self._tolerance)

    def _seen(self, own: Pose, time: int, frame: str) -> Pose:
        """The robot's pose in the path's frame."""
        matrix = self.frames.eased(frame, self._frame, time, np.append(own[0], 0.0))
        self._placement = self._placement.moved_to(matrix)
        position, yaw = self._placement.inwards(*own)
        self._last_position, self._last_yaw = position, yaw or 0.0
        return position, yaw

    def _pose(self, position: Any, heading: Any, speed: Any = 0.0) -> dict[str, Any]:
        values = zip(self.names, (*position, heading, speed), strict=False)
        return {name: value for name, value in values if value is not None}

    def _take(self, route: Route, position: np.ndarray, yaw: float | None, time: int) -> dict:
        old, self._route = self._route, route
        self._is_released = False
        if not self.is_moving:
            self._last_motion = time, self._last_motion[1]
        if not route.length:  # one point is a goal, and none means stop here
            self.is_moving, self.status = False, "holding"
            heading = yaw if route.final_heading is None else _beside(route.final_heading, yaw)
            return self._pose(route.points[0] if len(route.points) else position, heading)
        is_recent = self._resends.is_recent()
        if old and (self.is_moving or is_recent) and route.agrees_with(old, self._progress):
            self._resends.count_copy()
            self._progress = min(self._progress, route.length)
            self._choose_gear(route, yaw)
            self.is_moving |= route.length > old.length + self._tolerance
            self.is_moving |= route.final_heading != old.final_heading
            if self._progress or route.agrees_with(old, old.length):
                return {}
        self._resends.count_new()
        self._rejoin(route, position, yaw)
        self.is_moving, self._last_motion = True, (time, np.full(3, np.inf))
        return {}

    def _choose_gear(self, route: Route, yaw: float | None) -> None:
        if self._reverses and yaw is not None:
            route.change_gear_at_turns(self._progress, yaw)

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
        stop = route.next_turn(self._progress, self._sight())
        gear = int(route.bearings(np.array([self._progress]))[1][0])
        ways, speeds = self._pace.going(stop - self._progress, gear)
        places = np.minimum(self._progress + ways, stop)
        headings = route.bearings(places)[0]
        headings, target = _beside(headings, yaw), route.positions(places)
        turn = 0.0 if yaw is None or len(self.names) < 3 else headings[0] - yaw
        is_facing_away = abs(turn) > _FACING_AWAY and math.dist(position, target[:, 0]) <= NEAR
        # Else it would back along the path. A car cannot turn on the spot, and goes on.
        self._cannot_pivot = is_facing_away and (self._cannot_pivot or is_stalled)
        if is_facing_away and not self._cannot_pivot:
            return self._pose(target[:, 0], headings[0] - turn + math.copysign(np.pi / 2, turn))
        return self._pose(target, headings, gear * speeds)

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
        if math.dist(pose, self._last_motion[1]) > _STANDING:
            self._last_motion = time, pose
        return bool(time - self._last_motion[0] > self.patience)


def _beside(headings: Any, yaw: float | None) -> Any:
    """The headings, moved by whole turns so that the first lies nearest the yaw."""
    turns = 0 if yaw is None else round((yaw - np.ravel(headings)[0]) / math.tau)
    return headings + math.tau * turns
