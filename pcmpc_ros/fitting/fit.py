"""The fit from end to end: which stretches, how long, which delay, and what can be claimed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.bags.history import History
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.fitting.approach import approach
from pcmpc_ros.fitting.flow import DELAY, Flow, Stated
from pcmpc_ros.fitting.ladder import chosen, climb, spread
from pcmpc_ros.fitting.samples import Samples, divided, reading_names
from pcmpc_ros.fitting.search import Search
from pcmpc_ros.fitting.stretches import Stretches
from pcmpc_ros.fitting.uncertainty import drift_by_halving, evidence, judge
from pcmpc_ros.fitting.validation import FOLDS, Errors, cross_validate
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.readings import expressions_of, kept_sign

_EXCERPT = 2000  # samples of a long bag, on which the values are first brought near
_FOR_THE_LADDER = 30_000  # the same, to try each length on
_FIRST_RUNG = 16  # samples
_LONGEST = 8  # horizons
_MOST_SAMPLES = 2000  # in a stretch
_MOST_GROWTH = 1e4  # of an unstable mode over a stretch, for the sake of rounding
_MOST_RISE = 1.1  # of what is taken for noise, when the stretches double
_ENOUGH = 0.85  # the share of longer stretches that the model must follow
_DELAYS_TRIED = 24  # about, at most. They are whole periods
_SHORTENINGS = 12  # of the first stretches, at most
_SHORTER = 1.5  # the factor of each
_DELAY_PERIODS = 10  # up to which delays are tried, or up to half a horizon
_ENDLESS = 1e6  # seconds: a block that is never cut
_ALL_BUT_THE_WORST = 90  # a percentile of the stretches, since one may start far off
_WORTH_DOUBLING = 1.5  # a stretch is doubled only if the longest is over this many times it


class Estimate(NamedTuple):
    before: float
    value: float | None  # None where the run does not tell it
    standard_error: float | None
    reason: str


class Result(NamedTuple):
    estimates: dict[str, Estimate]
    errors: list[Errors]
    facts: dict[str, Any]
    warnings: list[str]


class Fit:
    """`names` are parameters, and perhaps the delay. `changes` go over the bags' values."""

    def __init__(
        self,
        problem: Problem,
        histories: Sequence[History],
        names: Sequence[str],
        changes: Mapping[str, Any],
        backend: str = "auto",
        progress: Callable[[int], object] = lambda _: None,
    ) -> None:
        self._problem, self._names = problem, sorted(names, key=lambda name: name == DELAY)
        self._bags, stated = [], [Stated(problem, each, changes) for each in histories]
        for history, its in zip(histories, stated, strict=True):
            outputs = expressions_of(problem, reading_names(problem, history))
            flow = Flow(problem, history, its, self._names, outputs, backend)
            self._bags.append(Stretches(Samples(problem, history, backend), flow, progress))
        self._start = np.array([stated[0].at_start(name) for name in self._names])
        signs = [1 if name == DELAY else kept_sign(problem, name) for name in self._names]
        self._search = Search(self._bags, self._start, np.array(signs))
        self._period = histories[0].columns.period
        self._horizon = problem.horizon * problem.sample_time

    def run(self) -> Result:
        search, seconds = self._search, self._first_length()
        self._size_those_at_zero()
        approach(search)
        search.reweigh()
        for attempt in range(2):
            if DELAY in self._names and not self._scan_delays() and attempt:
                break
            self._cut(seconds)
            search.settle()
            if DELAY not in self._names:
                break
        longer, drift = self._lengthened(seconds), None
        if not search.expects_noise:
            longer, drift = self._by_the_ladder(longer)
        self._cut(longer, most=math.inf)
        offered, is_settled = search.count(), search.settle()
        if drift is None:
            drift = drift_by_halving(search, [self._lengths(bag, 0)[1] for bag in self._bags])
        deviations, reasons = judge(self._names, evidence(search, drift), search, is_settled)
        warnings = [text for bag in self._bags for text in bag.samples.clipped]
        is_known = np.array([not reason for reason in reasons])
        if not is_settled and is_known.any():
            warnings.append("the fit did not come to rest. Run it again from its result, by --set")
        if not (search.expects_noise and self._leaves_noise()) and is_known.any():
            example = "" if DELAY in self._names else f", such as {DELAY}"
            warnings.append(
                "what the model still misses is not noise, so the values make up for something "
                f"that it lacks, and may suit only such motions. Fit more parameters{example}"
            )
        if all(bag.samples.is_at_rest() for bag in self._bags) and is_known.any():
            warnings.append(
                "the machine is at rest but for noise, so these values may not hold when it moves"
            )
        facts = self._facts(longer, offered)
        estimates = {}
        for i, (name, reason) in enumerate(zip(self._names, reasons, strict=True)):
            found = float(search.values[i]), float(deviations[i])
            value, deviation = (None, None) if reason else found
            estimates[name] = Estimate(float(self._start[i]), value, deviation, reason)
        lengths = [self._lengths(bag, seconds) for bag in self._bags]
        errors = cross_validate(search, self._start, is_known, lengths)
        facts["validation_seconds"] = seconds
        facts["disturbed_stretches"] = sum(each.disturbed for each in errors)
        return Result(estimates, errors, facts, warnings)

    def _lengths(self, bag: Stretches, seconds: float) -> tuple[int, int]:
        """The most and the fewest samples in a stretch. It must do more than fix its start."""
        samples = bag.samples
        fewest = math.ceil(samples.guess.shape[1] / np.isfinite(samples.readings).sum(1).mean()) + 2
        most = min(round(seconds * NANOSECONDS / samples.interval), _MOST_SAMPLES)
        return max(most, 2 * fewest), fewest

    def _cut(self, seconds: float, most: float = _EXCERPT) -> None:
        """Of about `most` samples in each bag."""
        for bag in self._bags:
            samples, delay = bag.samples, bag.flow.delay(self._search.values)
            runs = samples.runs(delay)
            if runs and most < len(samples.times):
                block = _LONGEST * self._horizon if self._search.expects_noise else _ENDLESS
                blocks = divided(runs, *self._lengths(bag, block))
                runs = blocks and samples.liveliest(blocks, int(most))
            bag.cut(divided(runs, *self._lengths(bag, seconds)))
            bag.weights = samples.is_good / samples.noise

    def _leaves_noise(self) -> bool:
        return all(bag.samples.leaves_noise for bag in self._bags if bag.runs)

    def _first_length(self) -> float:
        """A horizon, or less where the run is short or the plant very unstable."""
        seconds = self._horizon
        for _ in range(_SHORTENINGS):
            self._cut(seconds)
            is_shortest = all(self._lengths(b, seconds) == self._lengths(b, 0) for b in self._bags)
            if is_shortest or (self._search.count() >= FOLDS and self._growth() < _MOST_GROWTH):
                break
            seconds /= _SHORTER
        if self._search.count() < 2:
            needed = 3 * self._lengths(self._bags[0], 0)[1]
            raise PcmpcError(
                f"too little to fit: it takes {needed} or more readings in a row under known "
                "commands, with no gap and no safe stop"
            )
        return seconds

    @np.errstate(all="ignore")
    def _growth(self) -> float:
        """Of the fastest mode over a stretch, in all but the worst tenth of them."""
        growths: list[float] = []
        for bag in self._bags:
            for nodes in bag.node_batches():
                ends = bag.linearize(nodes, bag.states[nodes], self._search.values).states[:, -1]
                ends = ends[np.isfinite(ends).all(axis=(1, 2)), :, : ends.shape[1]]
                growths += np.abs(np.linalg.eigvals(ends)).max(axis=1).tolist()
        return float(np.percentile(growths, _ALL_BUT_THE_WORST)) if growths else math.inf

    def _size_those_at_zero(self) -> None:
        """By the change that would move the readings across their range."""
        sizes, effects = self._search.sizes, []
        for bag in self._bags:
            for nodes in bag.node_batches():
                errors = bag.linearize(nodes, bag.states[nodes], self._search.values).errors
                by_values = errors[..., -1 - len(sizes) : -1] / bag.samples.ranges[:, None]
                effects.append(np.square(by_values).mean(axis=(0, 1, 2)))
        with np.errstate(divide="ignore"):
            sizes[sizes == 0] = 1 / np.sqrt(np.mean(effects, axis=0))[sizes == 0]
        if DELAY in self._names:
            sizes[-1] = max(self._period, self._start[-1])

    def _scan_delays(self) -> bool:
        """The error has many minima over the delay. Returns whether another one is better."""
        search, costs = self._search, {}
        longest = max(_DELAY_PERIODS * self._period, self._horizon / 2)
        spacing = self._period * math.ceil(longest / self._period / _DELAYS_TRIED)
        present, kept = search.values[-1], search.states()
        for delay in (present, *np.arange(0, longest + spacing / 2, spacing)):
            for bag in self._bags:
                bag.solve(np.append(search.values[:-1], delay))
            search.restore(kept)
            if np.isfinite(gram := search.gram()).all():
                gram[-2] = gram[:, -2] = 0  # the others may adapt, but not the delay
                step = np.append(search.step(gram, 0 * search.values), 1)
                costs[delay] = step @ gram @ step
        best = min(costs, key=costs.__getitem__, default=present)
        search.values = np.append(search.values[:-1], best)
        return bool(abs(best - present) > spacing / 2)

    def _lengthened(self, seconds: float) -> float:
        """Longer stretches tell more, and are biased less by feedback, while the model holds."""
        search = self._search
        search.expects_noise = self._leaves_noise()
        while _WORTH_DOUBLING * seconds < _LONGEST * self._horizon and self._leaves_noise():
            noises = [bag.samples.noise for bag in self._bags]
            values, states = search.values, search.states()
            self._cut(2 * seconds)
            if (count := search.count()) < FOLDS or self._growth() > _MOST_GROWTH:
                break
            for bag in self._bags:
                bag.solve_or_drop(values)
            if search.count() > _ENOUGH * count:
                search.settle()
            rises = [(b.samples.noise / n).max() for b, n in zip(self._bags, noises, strict=True)]
            if search.count() <= _ENOUGH * count or max(rises) > _MOST_RISE:
                search.expects_noise = max(rises) <= _MOST_RISE
                search.values = values
                search.restore(states)
                for bag, noise in zip(self._bags, noises, strict=True):
                    bag.samples.noise = noise
                break
            seconds, search.expects_noise = 2 * seconds, self._leaves_noise()
        return seconds

    def _by_the_ladder(self, otherwise: float) -> tuple[float, np.ndarray | None]:
        """A length, and what it leaves in doubt. The controller's settings have no say in them."""

        def cut(seconds: float) -> bool:
            self._cut(seconds, _FOR_THE_LADDER)
            return self._growth() < _MOST_GROWTH

        search, interval = self._search, max(bag.samples.interval for bag in self._bags)
        values, states, drift = search.values, search.states(), None
        if len(rungs := climb(search, _FIRST_RUNG * interval / NANOSECONDS, cut)) > 1:
            otherwise, values, _, states = best = chosen(rungs)
            drift = spread(rungs, best)
        search.values = values
        search.restore(states)
        return otherwise, drift

    def _facts(self, seconds: float, offered: int) -> dict[str, Any]:
        used = [(bag.samples, np.unique(bag.nodes)) for bag in self._bags]
        return {
            "samples": sum(len(nodes) for _, nodes in used),
            "stretches": self._search.count(),
            "stretches_left_out": offered - self._search.count(),
            "stretch_seconds": seconds,
            "wild_readings": sum(
                int((np.isfinite(each.readings) & ~each.is_good)[nodes].sum())
                for each, nodes in used
            ),
        }
