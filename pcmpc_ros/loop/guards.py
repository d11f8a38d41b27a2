"""Notices a machine that does not do what was planned. Each guard only reports."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import field_of, is_arm, joint_goals, nearest_turn, radians_of
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.references.base import state_for
from pcmpc_ros.settings.controller import ControllerSettings

_SPEED_FIELDS = ("vx", "vy", "vz", "wx", "wy", "wz", "body_vx", "body_vy", "body_vz")
_LASTING, _RECURRING, _REMEMBERED = 5, 20, 50  # ticks too fast: in a row, or among so many
IN_THE_WAY = "Is a brake on, its controller off, or something in its way?"
_WINDOW = 0.25  # seconds over which velocities are compared with positions
_DRIVERS_LAG = 0.03  # seconds by which a driver's filter may hold its velocities back


class Finding(NamedTuple):
    stop: Stop
    text: str
    is_fault: bool = False  # even where the machine could be asked to stay


def _sizes(problem: Problem, states: list[int], given: tuple[float, ...], what: str) -> np.ndarray:
    """A setting's value for each of these states. For an arm, a single one is in radians."""
    if len(given) not in (1, len(states)):
        names = ", ".join(problem.state_names[index] for index in states)
        raise PcmpcError(f"{what} needs one value or {len(states)} ({names}), not {len(given)}")
    if any(given) and not states:
        raise PcmpcError(f"{what} is set, but this model has no state that it applies to")
    sizes = np.broadcast_to(given, len(states))
    if is_arm(problem) and len(given) == 1:
        sizes = sizes * radians_of(problem)[states]
    return np.where(sizes > 0, sizes, np.inf)


class FollowingGuard:
    """A moving reference must be followed closely. A goal may be far, but must not recede."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        names = settings.reference_parameters
        if is_arm(problem):
            names = tuple(joint_goals(problem))[: len(problem.inputs)]
        fields, sources = settings.fields_of_states(problem), settings.reference_fields
        source_of = dict(zip(settings.reference_parameters, sources, strict=False))
        found = {
            name: fields.index(source) if source in fields else state_for(problem, name)
            for name in names
            if (source := source_of.get(name, "/position")).endswith("/position")
        }
        followed = {name: index for name, index in found.items() if index is not None}
        self.states, self._names = list(followed.values()), problem.state_names
        self._rows = [problem.definition.table.rows[name] for name in followed]
        self.most = _sizes(
            problem, self.states, settings.max_following_error, "max_following_error"
        )
        self.is_on = bool(np.isfinite(self.most).any())
        self.reset()

    def reset(self) -> None:
        self._goals, self._errors, self._allowed = np.full((3, len(self._rows)), np.inf)

    def judge(self, state: np.ndarray, table: ParameterTable, is_moving: bool) -> Finding | None:
        """For the state and the values of one solve."""
        goals, most = table.values[self._rows, 0], self.most
        errors = np.abs(goals - state[self.states])
        if is_moving:
            self._allowed = most
        else:  # a machine that is told to turn back needs room to brake
            nearer = np.minimum(
                self._allowed, np.where(errors < self._errors, errors + most, np.inf)
            )
            self._allowed = np.where(goals == self._goals, nearer, errors + 2 * most)
        self._goals, self._errors, excess = goals, errors, errors - self._allowed
        if not (excess > 0).any():
            return None
        worst = int(np.argmax(excess))
        self.reset()
        return Finding(
            Stop.NOT_FOLLOWING,
            f"{self._names[self.states[worst]]} does not follow: it is {errors[worst]:.3g} off, "
            f"and max_following_error is {self.most[worst]:.3g}",
        )


class SpeedGuard:
    """A speed well past its limit that is not coming down, or keeps coming back."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        fields, self._names = settings.fields_of_states(problem), problem.state_names
        self.states = [
            index
            for index, (name, field) in enumerate(zip(self._names, fields, strict=True))
            if name.endswith("velocity") or field.endswith("/velocity") or field in _SPEED_FIELDS
        ]
        self._ratio = settings.overspeed_ratio
        self._recent = deque[float](maxlen=_REMEMBERED)
        limits = problem.definition.table.limits[:2, self.states]
        if self._ratio and not (is_arm(problem) or np.isfinite(limits).any()):
            raise PcmpcError("overspeed_ratio is set, but this model has no speed with a bound")
        self.is_on = bool(self._ratio)

    def judge(self, state: np.ndarray, limits: np.ndarray) -> Finding | None:
        """`limits` are the lower and the upper ones of all states."""
        speeds, (lower, upper) = state[self.states], np.abs(limits[:, self.states])
        most = np.where(speeds > 0, upper, lower)
        most = np.where(most > 0, most, np.maximum(lower, upper))  # a bound of zero has no multiple
        excess = np.abs(speeds) - self._ratio * most
        worst = int(np.argmax(excess))
        self._recent.append(excess[worst])
        if excess[worst] <= 0:
            return None
        last = list(self._recent)[-_LASTING:]
        is_lasting = len(last) == _LASTING and min(last) > 0 and last[-1] >= last[0]
        if not is_lasting and sum(each > 0 for each in self._recent) < _RECURRING:
            return None
        self._recent.clear()
        return Finding(
            Stop.OVERSPEED,
            f"{self._names[self.states[worst]]} is {speeds[worst]:.3g}, "
            f"far past its limit of {most[worst]:.3g}",
        )


class VelocityGuard:
    """Velocities that do not add up to the change of the positions: zero, reversed, or in
    another unit."""

    def __init__(self, problem: Problem, settings: ControllerSettings) -> None:
        fields, readings = settings.fields_of_states(problem), settings.readings(problem)
        names = problem.state_names
        # By the field's name, or for an arm whose message has no names, by the state's.
        labels = [field_of(n) for n in names] if is_arm(problem) else list(fields)
        #: Each position's index, and its velocity's.
        self.pairs = pairs = [
            (index, labels.index(rate))
            for index, label in enumerate(labels)
            if label.endswith("/position")
            and (rate := label.removesuffix("position") + "velocity") in labels
            and {names[index], names[labels.index(rate)]} <= set(readings)
        ]
        states = [position for position, _ in pairs]
        self._joints = [labels[index].removesuffix("/position") for index in states]
        self._places = np.array([[readings.index(names[i]) for i in pair] for pair in pairs], int).T
        self._wraps = np.isin(states, problem.definition.angles)
        self._has_angles = bool(self._wraps.any())
        given = (settings.velocity_tolerance if pairs or not is_arm(problem) else 0.0,)
        self.tolerance = _sizes(problem, states, given, "velocity_tolerance")
        self.is_on = bool(np.isfinite(self.tolerance).any())
        self.reset()

    def reset(self) -> None:
        #: Each is a stamp, then the positions, the summed velocities, and both kinds of speed.
        self._samples: deque[tuple[int, np.ndarray]] = deque()

    def judge(self, measurement: Measurement) -> Finding | None:
        samples, stamp = self._samples, measurement.stamp
        positions, velocities = measurement.state[self._places]
        if samples and stamp <= samples[-1][0]:
            return None
        while samples and stamp - samples[0][0] > _WINDOW * NANOSECONDS:
            samples.popleft()
        if not samples:
            samples.append((stamp, np.array([positions, 0 * positions, velocities, velocities])))
            return None
        seconds = (stamp - samples[-1][0]) / NANOSECONDS
        before, summed, reported, _ = samples[-1][1]
        if self._has_angles:
            positions = positions + self._wraps * nearest_turn(positions, before)
        summed = summed + seconds * (velocities + reported) / 2
        samples.append(
            (stamp, np.array([positions, summed, velocities, (positions - before) / seconds]))
        )
        moved, claimed = samples[-1][1][:2] - samples[0][1][:2]
        if (np.abs(moved - claimed) <= self.tolerance).all():  # the rest only allows more
            return None
        history = np.array([sample for _, sample in samples])
        lag = max(_DRIVERS_LAG, seconds) * np.ptp(history[:, 2:], axis=0).min(axis=0)
        noise = 3 * seconds * np.abs(np.diff(history[:, 3], axis=0)).mean(axis=0)
        allowed = self.tolerance + lag + noise + np.maximum(np.abs(moved), np.abs(claimed)) / 2
        excess = np.abs(moved - claimed) - allowed
        if len(samples) < 3 or not (excess > 0).any():
            return None
        joint = int(np.argmax(excess))
        span = (stamp - samples[0][0]) / NANOSECONDS
        self.reset()
        return Finding(
            Stop.WRONG_VELOCITIES,
            f"the velocities of {self._joints[joint]} do not match its positions: in {span:.2g} s "
            f"it moved by {moved[joint]:.3g}, but they add up to {claimed[joint]:.3g}. "
            "Mend the driver, or name only the positions in `measured`",
        )
