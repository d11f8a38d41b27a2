"""The NumPy back end: slow, but it needs no compiler and shares no arithmetic with the C."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.backends.base import Allowance, Backend, Insight, Options
from pcmpc_ros.backends.numpy.feed import Feed
from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.backends.numpy.tracker import Mode, Tracker
from pcmpc_ros.backends.result import Step
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable


class NumpyBackend(Backend):
    """NaN is an answer here, reported through the residual, so NumPy does not warn of it."""

    name = "numpy"

    def __init__(self, problem: Problem, options: Options) -> None:
        self._iterate = iterate = Iterate(problem)
        iterate.figures.tolerance, iterate.figures.is_scaled = options.tolerance, options.is_scaled
        self._feed, self._plant = Feed(problem, iterate), len(problem.states)
        self._tracker = Tracker(iterate, self._feed, options)

    @property
    def table(self) -> ParameterTable:
        return self._feed.table

    def set_table(self, table: ParameterTable) -> None:
        self._feed.table = table

    def allow(self, allowance: Allowance) -> None:
        self._tracker.allowance = allowance

    def reset(self) -> None:
        self._tracker.reset()

    def set_guess(self, states: np.ndarray | None, inputs: np.ndarray | None) -> None:
        self._tracker.set_guess(states, inputs)

    def set_nominal_input(self, nominal: np.ndarray) -> None:
        self._feed.given_nominal = nominal.copy()

    def unwrapped(self, state: np.ndarray) -> np.ndarray:
        return self._feed.unwrapped(state)

    def prepare(self) -> None:
        with np.errstate(all="ignore"):
            self._tracker.prepare()

    def step(self, state: np.ndarray, applied_input: np.ndarray | None) -> Step | None:
        with np.errstate(all="ignore"):
            return self._tracker.step(state, applied_input) if np.isfinite(state).all() else None

    def has_plan(self) -> bool:
        return self._tracker.mode is not Mode.COLD

    def plan(self) -> tuple[np.ndarray, np.ndarray]:
        w = self._tracker.plan()
        return w[: self._plant].T.copy(), w[self._iterate.nx :, :-1].T.copy()

    def insight(self) -> Insight:
        iterate, tracker = self._iterate, self._tracker
        with np.errstate(all="ignore"):
            sizes = iterate.figures.size / iterate.steepness[: self._plant]
        costates = iterate.costate[: self._plant].T.copy()
        return Insight(costates, sizes, tracker.scalings, tracker.recoveries)
