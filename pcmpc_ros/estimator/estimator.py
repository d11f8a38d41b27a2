"""The filter for a loop of your own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.errors import PcmpcError, brief, positive_number
from pcmpc_ros.estimator.filter import Filter
from pcmpc_ros.graph.translation import name_of
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.arguments import listed
from pcmpc_ros.problem.nominal import NominalInput
from pcmpc_ros.problem.parameters import vector_for
from pcmpc_ros.problem.readings import require_revealed


class Estimate(NamedTuple):
    state: np.ndarray
    parameters: dict[str, float]  # the estimated ones
    covariance: np.ndarray  # of the states, then those parameters
    rejected: int  # wild readings so far


class Estimator:
    """An extended Kalman filter on a Problem's own model.

    Args:
        measured: the states and outputs in a measurement, by name or symbol. By default the states.
        measurement_noise: standard deviations: one, or one for each of those.
        process_noise: the same, of the model's error in one sample time, for each state.
        estimated_parameters: parameters to learn.
        initial_state: a guess for the states that are not measured.
    """

    def __init__(
        self,
        problem: Problem,
        measured: Any = None,
        measurement_noise: Any = None,
        process_noise: Any = None,
        estimated_parameters: Any = (),
        *,
        initial_state: Any = None,
        backend: str = "auto",
    ) -> None:
        if not isinstance(problem, Problem):
            raise PcmpcError(f"an Estimator needs a Problem, not a {type(problem).__name__}")
        names = problem.state_names if measured is None else _names(measured, "measured")
        learned = _names(estimated_parameters, "estimated_parameters")
        require_revealed(problem, names, learned)
        self._problem, self._measured, self._table = problem, names, problem.definition.table
        self._guess = None
        if initial_state is not None:
            self._guess = vector_for("initial_state", initial_state, problem.state_names)
        self._arguments = names, (measurement_noise, process_noise), learned, backend
        self.reset()

    def reset(self) -> None:
        """Forgets the estimate, and what was learned."""
        self._filter = found = Filter(self._problem, *self._arguments)
        self._core, self._has_started = found.core, False
        self._cells = np.add.outer(found.unknown * len(found.core.drift), found.unknown)

    def set_parameters(self, values: Mapping[Any, Any]) -> None:
        """Changes the model's parameters. One that is being estimated goes on from there."""
        self._table = table = self._table.changed(values)
        self._core.motion.p[:-1] = table.values[:, 0]
        for name in set(_names(list(values), "parameters")) & set(self._filter.names):
            self._filter.learned[self._filter.names.index(name)] = table.values[table.rows[name], 0]

    def update(
        self, measurement: Any, applied_input: Any = None, elapsed: float | None = None
    ) -> Estimate:
        """The estimate at this measurement, in which NaN stands for a missing reading.

        Args:
            applied_input: what acted since the last one. By default, the same as before.
            elapsed: seconds since the last one. By default, the sample time.
        """
        core, found, problem = self._core, self._filter, self._problem
        _fill(core.reading, measurement, "the measurement", self._measured)
        periods = 1.0
        if elapsed is not None:
            periods = positive_number("elapsed", elapsed) / problem.sample_time
        if applied_input is not None:
            _fill(found.input, applied_input, "applied_input", problem.input_names, is_whole=True)
        if self._has_started:
            found.predict(periods)
        elif applied_input is None:
            found.input[:] = NominalInput(problem).stated(found.guess(self._table), self._table)
        if not (self._has_started and found.correct()):
            self._has_started = found.start(self._table, self._guess)
            if not self._has_started:
                raise PcmpcError("the model is undefined at this measurement. Give initial_state")
        core.finish()
        learned = dict(zip(found.names, found.learned.tolist(), strict=True)) if found.names else {}
        covariance = core.covariance.take(self._cells)
        return Estimate(found.state.copy(), learned, covariance, int(core.rejected[0]))


def _names(given: Any, where: str) -> tuple[str, ...]:
    items = [given] if isinstance(given, str) else listed(given, where)
    return tuple(each if isinstance(each, str) else name_of(each, where) for each in items)


def _fill(place: np.ndarray, given: Any, what: str, names: Any, is_whole: bool = False) -> None:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiu" or values.size != len(place):
        raise PcmpcError(
            f"{what} needs {len(place)} numbers ({', '.join(names)}), not {brief(repr(given))}"
        )
    if values.ndim != 1:
        values = values.ravel()
    if is_whole and not math.isfinite(sum(values.tolist())):
        raise PcmpcError(f"{what} must hold only finite numbers, not {values.tolist()}")
    place[...] = values
