"""A bag's readings, with a first guess of the states, of the noise and of the wild ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pcmpc_ros.bags.history import History
from pcmpc_ros.estimator.filter import Filter
from pcmpc_ros.estimator.sizes import first_usable
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.readings import expressions_of, is_angle

Run = tuple[int, int]  # a range of samples
_NEIGHBOURS = 3  # on each side
_SPIKE = 12.0  # times their median distance from their median
_JITTER = 15.0  # times a reading's roughness
_LOST = 100.0  # times as far as the inputs can move a state within a horizon
_STUCK, _ABRUPT = 5, 1e-3  # samples in a row, after a step of this share of the range
_ROUNDING = 1e-12  # no sensor reads less, in any unit that ROS uses
_FINEST = 1e-7  # of a reading's range: exact readings must not get an endless weight
_SMOOTH_NOISE = 1e-3  # of its range: the first guess for a reading that shows no roughness
_GAP = 5  # usual intervals or periods between samples, above which a run ends
_COARSE = 5  # a sensor that repeats at one step in so many is coarse, and sticks at any value
_SIZES_A_REACH = 10  # so that the doubt of a stretch's start, in sizes, comes to that reach


def wrapped(differences: np.ndarray, wraps: np.ndarray) -> np.ndarray:
    if not wraps.any():
        return differences
    return differences - wraps * math.tau * np.round(differences / math.tau)


def reading_names(problem: Problem, history: History) -> Sequence[str]:
    return [name for name, _ in history.columns.readings] or problem.state_names


def smoothed(values: np.ndarray, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """A series with no wraps, and with its neighbours' median for each spike; and the spikes."""
    around = sliding_window_view(np.pad(values, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    if wraps:
        middle = np.angle(np.exp(1j * around).sum(axis=1))[:, None]
        around = middle + wrapped(around - middle, np.ones(1))
    median = np.median(around, axis=1)
    spread = np.median(np.abs(around - median[:, None]), axis=1)
    is_spike = np.abs(around[:, _NEIGHBOURS] - median) > _SPIKE * np.fmax(spread, np.median(spread))
    mended = np.where(is_spike, median, values)
    return np.unwrap(mended) if wraps else mended, is_spike


def _size(ranges: np.ndarray, values: np.ndarray) -> np.ndarray:
    return first_usable(
        *(np.abs(each) * (np.abs(each) > _ROUNDING) for each in (ranges, values)), 1.0
    )


class Samples:
    """Its arrays have a row for each moment at which something was read."""

    def __init__(self, problem: Problem, history: History, backend: str) -> None:
        self.history, self.names = history, reading_names(problem, history)
        self.times, self.ticks, self.readings = history.readings()
        self.wraps = np.array([is_angle(problem, e) for e in expressions_of(problem, self.names)])
        self.turns = np.isin(np.arange(len(problem.states)), problem.definition.angles)
        #: Whether a reading is there, and not wild.
        self.is_good = np.isfinite(self.readings)
        times, _, states = history.states()
        guesses = {
            name: (times, smoothed(values, turns)[0])
            for name, values, turns in zip(problem.state_names, states.T, self.turns, strict=True)
        }
        ranges, roughness = np.zeros((2, len(self.names)))
        for place, name in enumerate(self.names):
            if len(rows := np.flatnonzero(self.is_good[:, place])) > 3:
                values, is_spike = smoothed(self.readings[rows, place], self.wraps[place])
                self.is_good[rows[is_spike], place] = False
                guesses[name], ranges[place] = (self.times[rows], values), np.ptp(values)
                roughness[place] = np.std(np.diff(values, 2)) / math.sqrt(6)
        self.clipped = [text for place in range(len(ranges)) for text in self._drop_clipped(place)]
        self.guess = np.column_stack(
            [np.interp(self.times, *guesses[n]) for n in problem.state_names]
        )
        self.sizes = _size(np.ptp(self.guess, axis=0), self.guess[0])
        self.ranges = _size(ranges, self.readings[0])
        self.least_noise = _FINEST * self.ranges
        noise = first_usable(roughness, _SMOOTH_NOISE * self.ranges)
        self.noise = np.maximum(noise, self.least_noise)
        self.leaves_noise = False  # whether the last fit left nothing else
        self.interval = float(np.median(np.diff(self.times)))
        self.is_hidden = ~np.isin(problem.state_names, self.names)
        if self.is_hidden.any():
            self._check_estimates(problem, backend)

    def _drop_clipped(self, place: int) -> Iterator[str]:
        """A reading that runs into its own extreme and sticks there is no measure any more."""
        rows = np.flatnonzero(self.is_good[:, place])
        values = self.readings[rows, place]
        for end in {values.min(), values.max()} if len(values) > _STUCK else ():
            is_there, steps = values == end, np.abs(np.diff(values))
            arrivals = steps[is_there[1:] & ~is_there[:-1]]
            is_abrupt = arrivals.max(initial=0) > _ABRUPT * np.ptp(values)
            is_fine = np.count_nonzero(steps == 0) < is_there.sum() + len(steps) / _COARSE
            if is_abrupt and is_fine and sliding_window_view(is_there, _STUCK).all(axis=1).any():
                self.readings[rows[is_there], place] = np.nan
                self.is_good[rows[is_there], place] = False
                yield (
                    f"{self.names[place]} sticks at {end:.6g}, as at the end of a sensor's range, "
                    f"so {is_there.sum()} readings are left out"
                )

    def _check_estimates(self, problem: Problem, backend: str) -> None:
        """On a wrong model the filter can get lost. What is not read then starts from rest."""
        table = problem.definition.table
        found = Filter(problem, self.names, (None, None), (), backend)
        found.core.reading[:], found.input[:] = self.readings[0], self.history.commands.values[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit itself says what it cannot tell
            is_defined = found.start(table)
        hidden = self.is_hidden
        reach = np.sqrt(found.core.doubt[: len(hidden)])
        if is_defined and (np.ptp(self.guess, axis=0) > _LOST * reach)[hidden].any():
            self.guess[:, hidden] = found.guess(table)[hidden]
            self.sizes[hidden] = reach[hidden] / _SIZES_A_REACH

    def is_at_rest(self) -> bool:
        """Whether no reading does more than jitter."""
        series = (each[good] for each, good in zip(self.readings.T, self.is_good.T, strict=True))
        return all(
            len(each) < 4
            or np.ptp(each) <= _ROUNDING + _JITTER * np.median(np.abs(np.diff(each, 3))) / 3
            for each in series
        )

    def runs(self, delay: float) -> list[Run]:
        """Of the samples with no gap between them, and with known commands."""
        history = self.history
        is_driven = history.is_driven(self.times, self.ticks, delay)
        is_near = np.diff(self.times) <= _GAP * max(self.interval, history.period)
        edges = np.diff((is_driven[:-1] & is_driven[1:] & is_near).astype(int), prepend=0, append=0)
        return list(zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) + 1, strict=True))

    def liveliest(self, runs: list[Run], count: int) -> list[Run]:
        """About this many samples: the runs that move most, and some from all over."""
        wanted = max(count * len(runs) // sum(end - start for start, end in runs), 4)
        motion = [(np.std(self.guess[a:b], axis=0) / self.sizes).sum() for a, b in runs]
        spread = np.linspace(0, len(runs) - 1, wanted // 2).astype(int)
        chosen = np.union1d(np.argsort(motion)[-wanted // 2 :], spread)
        return runs if 2 * wanted > len(runs) else [runs[index] for index in chosen]


def divided(runs: list[Run], longest: int, shortest: int) -> list[Run]:
    """Each run in equal parts."""
    parts: list[Run] = []
    for start, end in runs:
        edges = np.linspace(start, end, math.ceil((end - start) / longest) + 1).round().astype(int)
        parts += pairwise(edges)
    return [(start, end) for start, end in parts if end - start >= shortest]
