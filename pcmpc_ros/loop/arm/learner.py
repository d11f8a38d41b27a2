"""Holds each new sample against the model, and says which loads and inertias the plan gets."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pcmpc_ros.loop.arm.body import Body, Response
from pcmpc_ros.loop.arm.gravity import GravityCheck
from pcmpc_ros.loop.arm.lateness import Lateness
from pcmpc_ros.loop.arm.loads import Course, Loads
from pcmpc_ros.loop.arm.rotors import Rotors
from pcmpc_ros.loop.arm.senses import Sample, Senses
from pcmpc_ros.loop.arm.shaking import Shaking
from pcmpc_ros.loop.commands import CommandHistory
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.joints import radians_of
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.settings.controller import ControllerSettings

_ROUNDING = 1e-9  # of an effort. Below it, a model that is exact costs the solver no new values
_FAR, _DASH = 0.3, 0.8  # radians, and seconds
_SOFTER, _SOFTEST = 0.6, 0.4  # shares of the bandwidth: a step, and where the steps end


class Learner:
    """Without `offset_free`, the plan's loads change only while the arm holds or is unseen."""

    def __init__(
        self,
        problem: Problem,
        settings: ControllerSettings,
        body: Body,
        commands: CommandHistory,
        table: ParameterTable,
    ) -> None:
        radians, names, rows = radians_of(problem), list(table.rows), body.rows
        self._body, self._commands, self._offset_free = body, commands, settings.offset_free
        self._is_watching = any(settings.max_following_error)
        #: The rotors' and the weights', to which the learned part is applied.
        self._rows = np.append(rows.rotor_inertia, rows.effort_weight)
        self._names, self._stated = [names[row] for row in self._rows], table.values[self._rows, 0]
        self._is_ours = ~np.isin(self._names, settings.estimated_parameters)
        self._radians, self._written = radians, np.append(rows.load, self._rows[self._is_ours])
        self.loads, self._shaking = Loads(radians), Shaking(radians)
        self._rotors = Rotors(radians, self._is_ours[: len(radians)])
        self._kept_loads, self._lateness = self.loads.load, Lateness(len(radians))
        self._last: tuple[int, np.ndarray] | None = None  # a time, and the state then
        self.gravity = GravityCheck(problem, body, table.values[:, 0])
        self.restart()

    def restart(self) -> None:
        """For an activation."""
        self.loads.revert()
        self.gravity.restart()
        self.has_wrong_gravity = False
        self.softness, self.has_softened, self._was_moving = 1.0, False, False
        self._goals: np.ndarray | None = None
        self._dashing, self._softened_for = 0.0, np.inf  # seconds left, and seconds since

    def tuned(self, names: Iterable[str], table: ParameterTable) -> None:
        is_named = np.isin(self._names, list(names))
        self._stated = np.where(is_named, table.values[self._rows, 0], self._stated)
        self._rotors.extra = self._rotors.extra * ~is_named[: len(self._rotors.extra)]
        if is_named.any():  # what a wrong value has caused goes with it
            self.loads.revert()
            self.softness, self._softened_for = 1.0, np.inf

    def values(self, is_asked: bool, is_pause: bool) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the table, and their values."""
        loads = self.loads.load * (np.abs(self.loads.load) > _ROUNDING)
        if is_asked and not self._offset_free:
            loads = self._kept_loads
        elif not is_pause:  # that is over before a load has settled
            self._kept_loads = loads
        rotors, weights = self._stated.reshape(2, -1)
        values = np.concatenate([rotors + self._rotors.extra, weights / self.softness**4])
        return self._written, np.concatenate([loads, values[self._is_ours]])

    def advice(self) -> str:
        """For an arm that shakes."""
        if not self._lateness.samples:
            return "State its actuator_delay, or raise the effort weights"
        return f"Its commands act about {self._lateness.samples} samples after actuator_delay"

    def lasting_loads(self) -> np.ndarray:
        """For a constant command, which nothing can take back."""
        return self.loads.proven - self.loads.against_friction(self.loads.proven)

    def learn(
        self, senses: Senses, table: ParameterTable, is_asked: bool
    ) -> tuple[int, str] | None:
        """Returns a joint that does not follow, and how, unless that is nobody's concern."""
        sample, values, rows = senses.sample, table.values[:, 0], self._body.rows
        assert sample
        if not senses.previous or not (found := self._response(senses.previous, sample, values)):
            self._last = self._last if senses.previous else None
            self._rotors.interrupt()
            self._lateness.interrupt()
            self._shaking.reset()
            return None
        response, seconds = found
        if self.gravity.is_wrong(response, seconds, sample.positions, sample.moved, values):
            # All that was learned so far has only made up for that.
            self.loads, self._rotors.extra = Loads(self._radians), 0 * self._rotors.extra
            self._kept_loads = self.loads.load
            self._rotors.interrupt()
            self._lateness.interrupt()
            self.restart()
            self.has_wrong_gravity = True
            return None
        self._calm(senses, values, seconds, response.bandwidth)
        explained = self._rotors.learn(
            response, seconds, sample.moved, self.loads.load, senses.ripple
        )
        self.loads.explain(explained)
        response = response._replace(unexplained=response.unexplained + explained)
        errors = values[rows.goal] - sample.positions
        errors *= np.abs(errors) > senses.play
        lower, upper = table.input_bounds()
        top_efforts = np.maximum(np.abs(lower), np.abs(upper))
        blocked = self.loads.learn(
            response,
            Course(seconds, sample.moved, errors, values[rows.velocity_goal]),
            np.where(np.isfinite(top_efforts), top_efforts, 0.0),
            self._offset_free or not is_asked,
        )
        if not self._is_watching:
            return None
        if not blocked:  # an arm that is only to be held may as well be held where it is stuck
            return (0, "") if not is_asked and self.loads.pushes_in_vain(response) else None
        self.loads.revert(has_strayed=True)
        if self._softened_for < _DASH and not sample.moved.any():  # a brake's bounce was no shaking
            self.softness, self._softened_for = self.softness / _SOFTER, np.inf
        return blocked

    def _calm(self, senses: Senses, values: np.ndarray, seconds: float, bandwidth: float) -> None:
        """If it shakes, what was learned is suspected first, and then the gains."""
        assert senses.sample
        rows = self._body.rows
        goals = np.array([values[rows.goal], values[rows.velocity_goal]])
        here = [senses.sample.positions, senses.sample.velocities]
        (position, speed), self._goals = here if self._goals is None else self._goals, goals
        jumps = np.abs(goals[0] - position - speed * seconds)
        # An arm that dashes to a far goal swings, and more so if its model is off.
        is_dashing = (jumps > _FAR * self._radians).any()
        self._dashing = _DASH if is_dashing else self._dashing - seconds
        asked = np.abs(goals[1] - speed) + bandwidth * jumps
        if self._dashing > 0 or not (senses.sample.moved.any() or self._was_moving):
            self._shaking.reset()  # brakes that bite and let go are no swing
        self._softened_for += seconds
        self._was_moving = bool(senses.sample.moved.any())
        shakes = self._shaking.watch(senses.sample.velocities, asked, seconds, senses.ripple)
        if shakes.any() and not self._rotors.back_off(shakes) and self.softness > _SOFTEST:
            self.softness, self.has_softened = _SOFTER * self.softness, True
            self._softened_for = 0.0

    def _response(
        self, previous: Sample, sample: Sample, values: np.ndarray
    ) -> tuple[Response, float] | None:
        time, positions = sample.stamp, sample.positions
        last = previous.stamp, np.concatenate([previous.positions, previous.velocities])
        if sample.is_derived:  # a mean velocity belongs halfway between its two positions
            time, positions = (time + previous.stamp) // 2, (positions + previous.positions) / 2
            known, self._last = self._last, (time, np.append(positions, sample.velocities))
            if known is None:
                return None
            last = known
        spans = list(self._commands.spans(last[0], time))
        if not spans:
            return None
        commands, lengths = zip(*spans, strict=True)
        command = np.dot(lengths, commands) / sum(lengths)
        seconds = (time - last[0]) / NANOSECONDS
        try:
            with np.errstate(all="ignore"):
                response = self._body.response(last[1], command, seconds, sample.velocities, values)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(np.concatenate(response[:-1])).all():
            return None
        unexplained = self._lateness.corrected(response.unexplained, command, seconds)
        return response._replace(unexplained=unexplained), seconds
