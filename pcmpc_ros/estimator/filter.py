"""The filter: what it estimates from what, how it starts, and how it tunes itself."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcmpc_ros.errors import PcmpcError, numbers_in
from pcmpc_ros.estimator.conflicts import Conflicts
from pcmpc_ros.estimator.core import Core
from pcmpc_ros.estimator.noise import Noise
from pcmpc_ros.estimator.sizes import first_usable, hidden, input_sizes, least_shown, response
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.problem.readings import expressions_of, is_angle, kept_sign, rows_to_estimate

_NOISE = 1e-3  # of a reading's typical size
_WINDOWS = 4, 10  # samples over which an error is to show, at least and at most
# Times the drift that would just show: for a parameter with a value, and for one that starts at 0.
_PACE, _PACE_FROM_ZERO = 0.3, 1.5
_FIRST_PASSES = 8  # over the first readings, where they are outputs, which may bend
_FIRST_LEVEL = 1e4  # a wide gate, until the first few readings have shown what is usual
_LEAST_SIZE = 1e-6  # of its first value, for a parameter that keeps its sign
_SIZE_IN_SHOWN = 100  # times what the readings just show, for an unknown with no other size
_LEARNED_DOUBT = 0.3  # of a parameter's size, at the start. A state's is its whole size
_LEAST_DOUBT = 30  # times what the readings just show, so that they outweigh the first guess
_SETTLED = 0.1  # of its first doubt: a state known so well is of use
_MOST_DRIFT = 0.03  # of its size, for an unknown that the readings barely show


class Filter:
    """`state`, `input` and `learned` are views of the estimate. `loads` names the learned
    parameters that act beside the inputs, one for each."""

    def __init__(
        self,
        problem: Problem,
        measured: Sequence[str],
        noises: tuple[Any, Any],
        estimated: Sequence[str],
        backend: str,
        loads: Sequence[str] = (),
    ) -> None:
        self.names, self._problem, self._model = (*estimated, *loads), problem, PointModel(problem)
        self.rows = rows_to_estimate(problem, self.names)
        outputs = expressions_of(problem, measured)
        self._noise = _deviations("measurement_noise", noises[0], measured)
        self._drift = _deviations("process_noise", noises[1], problem.state_names, may_be_zero=True)
        self.core = core = Core(problem, backend, self.rows, outputs)
        nx, nu, w = len(problem.states), len(problem.inputs), core.motion.w
        self.state, self.input, self.learned = w[:nx], w[nx : nx + nu], w[nx + nu :]
        self.unknown = np.r_[:nx, nx + nu : len(w)]  # the parts of w that it estimates
        self._loads = slice(len(w) - len(loads), None)
        self._direct = {
            place: problem.state_names.index(name)
            for place, name in enumerate(measured)
            if name in problem.state_names
        }
        core.wraps[:] = [is_angle(problem, each) for each in outputs]
        core.sign[nx + nu :], core.most[:] = [kept_sign(problem, n) for n in self.names], math.inf
        self.window = int(np.clip(problem.horizon // 3, *_WINDOWS))
        self._known_to = np.zeros(nx)  # the variances at which the states are of use
        self._at_first, self._drifts = np.zeros((2, len(w)))
        self._is_tuned = self._is_holding = False
        self._conflicts = Conflicts(core, measured)
        self._found_noises: list[Noise] = []  # unless they are stated

    def start(self, table: ParameterTable, guess: np.ndarray | None = None) -> bool:
        """From `core.reading` and `input`. Returns whether the model is defined there.

        A later start keeps the tuning, and what was learned.
        """
        core = self.core
        core.finish()
        core.motion.p[:-1] = table.values[:, 0]
        if not self._is_tuned or not np.isfinite(self.learned).all():
            self.learned[:], self._is_tuned = table.values[self.rows, 0], False
        self.state[:] = self.guess(table, guess)
        if not self._is_defined():  # as a norm's slope is at zero
            self.state[:] = self.guess(table, self.state + 1)
        if not self._is_tuned:
            with np.errstate(all="ignore"):
                self._tune(table)
        for _ in range(1 if len(self._direct) == len(core.reading) else _FIRST_PASSES):
            core.finish()
            core.covariance[:], core.level[:], core.streak[:] = np.diag(self._at_first), math.inf, 0
            self.hold_learned(self._is_holding)
            self._is_tuned = bool(core.correct())
        core.level[:] = _FIRST_LEVEL
        return self._is_tuned

    def is_settled(self) -> bool:
        self.core.finish()
        return bool((self.core.covariance.diagonal()[: len(self.state)] <= self._known_to).all())

    def hold_learned(self, holds: bool) -> None:
        """In a safe stop, brakes or hands would teach it wrong."""
        if holds or self._is_holding:
            self._is_holding, places = holds, self.unknown[len(self.state) :]
            self.core.covariance[places] = self.core.covariance[:, places] = 0
            self.core.drift[places] = 0 if holds else self._drifts[places]

    def limit_loads(self, sizes: np.ndarray) -> None:
        self.core.most[self._loads] = sizes

    def predict(self, periods: float) -> None:
        """Moves on by this many sample times under `input`, in steps of at most one."""
        for _ in range(self.core.motion.divide(periods)):
            self.core.predict()

    def correct(self, is_new: bool = True) -> bool:
        """Takes in `core.reading`, perhaps for a second time. Returns whether all is finite."""
        heard = self._listen() if self._found_noises and is_new else ()
        if is_finite := bool(self.core.correct()):
            for place, value in heard:
                self._found_noises[place].missed(value - float(self.core.motion.output[place]))
            self._conflicts.watch()
        return is_finite

    def _listen(self) -> list[tuple[int, float]]:
        """Suits the variances to the readings that are there, and returns those."""
        core, noises = self.core, self._found_noises
        core.finish()
        heard = [each for each in enumerate(core.reading.tolist()) if math.isfinite(each[1])]
        for place, value in heard:
            core.variance[place] = noises[place].see(value) ** 2
        if (deviations := [each.deviation for each in noises]) != self._noise.tolist():
            before, self._noise = self._drifts, np.array(deviations)
            self._set_drifts()
            states = np.arange(len(self.state))  # which were not as well known as it seemed
            gained = np.maximum(self._drifts - before, 0)[states]
            core.covariance[states, states] += self.window * gained
        return heard

    @property
    def complaint(self) -> str:
        return self._conflicts.complaint

    def guess(self, table: ParameterTable, others: Any = None) -> np.ndarray:
        """The states in `core.reading`, and for the others, where the cost draws them."""
        if others is None:
            targets = map(self._problem.definition.targets.get, self._problem.state_names)
            others = [table.values[table.rows[name], 0] if name else 0.0 for name in targets]
        state = np.clip(others, *table.limits[:2, : len(self.state), 0])
        for place, index in self._direct.items():
            if math.isfinite(self.core.reading[place]):
                state[index] = self.core.reading[place]
        return state

    def _is_defined(self) -> bool:
        motion = self.core.motion
        motion.p[-1] = 1.0
        motion.measure()
        motion.step()
        motion.differentiate()
        return bool(np.isfinite(motion.jacobian).all() & np.isfinite(motion.output_jacobian).all())

    def _tune(self, table: ParameterTable) -> None:
        """Each unknown may drift, in a sample, by about what the readings would just show."""
        problem, core, nx = self._problem, self.core, len(self.state)
        pushes = input_sizes(problem, self._model, table, self.state, self.input)
        reach, sensitivities = response(core.motion, pushes, problem.horizon)
        lower, upper = table.limits[:2, :nx, 0]
        reach = np.minimum(reach, (upper - lower) / 2)
        reach[problem.definition.angles] = np.minimum(reach[problem.definition.angles], math.pi)
        reach = first_usable([problem.definition.scales.get(i, 0) for i in range(nx)], reach, 0)
        if self._noise is None:
            typical = np.abs(sensitivities[0, :, :nx]) @ reach
            self._noise = _NOISE * first_usable(typical, np.abs(core.reading), 1.0)
            self._found_noises = list(map(Noise, self._noise.tolist(), core.wraps.astype(bool)))
        weighed = sensitivities / self._noise[:, None]
        early = weighed[: self.window].reshape(-1, len(core.drift))
        shown = 1 / np.linalg.norm(early, axis=0)
        self._warn_of_hidden(weighed[:, :, self.unknown])

        sizes = np.concatenate([reach, 0 * pushes, np.abs(self.learned)])
        is_state = np.arange(len(sizes)) < nx
        self._pace = np.where(is_state, 1.0, np.where(sizes > 0, _PACE, _PACE_FROM_ZERO))
        core.least[:] = _LEAST_SIZE * sizes
        sizes[self._loads] = pushes[: len(sizes[self._loads])]
        sizes = first_usable(sizes, _SIZE_IN_SHOWN * shown, np.abs(core.motion.w), 1.0)
        self._sizes, self._early = sizes, sensitivities[: self.window]
        spread = sizes * np.where(is_state, 1.0, _LEARNED_DOUBT)
        spread[:nx] = np.maximum(spread[:nx], _LEAST_DOUBT * first_usable(shown[:nx], 0))
        core.variance[:] = self._noise**2
        self._at_first[self.unknown], core.doubt[:nx] = spread[self.unknown] ** 2, spread[:nx] ** 2
        self._known_to = (_SETTLED * spread[:nx]) ** 2
        self._set_drifts()

    def _set_drifts(self) -> None:
        drift, nx = np.zeros(len(self._sizes)), len(self.state)
        early = (self._early / self._noise[:, None]).reshape(-1, len(drift))
        for group in np.split(self.unknown, [nx]):
            most = _MOST_DRIFT * self._sizes[group]
            drift[group] = self._pace[group] * least_shown(early[:, group], most)
        if self._drift is not None:
            drift[:nx] = self._drift
        self.core.drift[:] = self._drifts = drift**2
        self.hold_learned(self._is_holding)

    def _warn_of_hidden(self, sensitivities: np.ndarray) -> None:
        names = np.array([*self._problem.state_names, *self.names])[hidden(sensitivities)]
        if len(names):
            warnings.warn(
                f"near this start, the measurements cannot reveal {', '.join(names)}, or tell "
                "them apart. Measure more, or estimate less",
                stacklevel=1,
            )


def _deviations(what: str, given: Any, names: Sequence[str], may_be_zero: bool = False) -> Any:
    if given is None:
        return None
    values = numbers_in(what, given).ravel()
    if len(values) not in (1, len(names)):
        raise PcmpcError(
            f"{what} needs one value or {len(names)} ({', '.join(names)}), but got {len(values)}"
        )
    if (values < 0).any() or not (may_be_zero or (values**2).all()):
        raise PcmpcError(f"{what} must be {'zero or more' if may_be_zero else 'above zero'}")
    return np.broadcast_to(values, len(names))
