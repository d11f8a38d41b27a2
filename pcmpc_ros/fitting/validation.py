"""The errors before and after, each stretch under values that were found without it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.fitting.samples import Run, divided, wrapped
from pcmpc_ros.fitting.search import Search
from pcmpc_ros.fitting.stretches import Stretches, is_own

FOLDS = 5  # each is predicted by a fit to the others
_FAR = 10.0  # times the usual error
_ALIKE = 1.5  # the most that two models' errors differ by, where a push made both
_RARE = 10  # at most one stretch in so many is left out for that


class Errors(NamedTuple):
    """Of one bag: reading minus simulation, by sample. NaN where either is missing."""

    bag: str
    names: list[str]
    seconds: np.ndarray
    before: np.ndarray
    after: np.ndarray
    disturbed: int  # stretches left out of both


def cross_validate(
    search: Search, start: np.ndarray, is_known: np.ndarray, lengths: list[tuple[int, int]]
) -> list[Errors]:
    """A fold's values are one Gauss-Newton step from the whole fit's, on the other folds' sums."""
    ends = np.cumsum([len(bag.runs) for bag in search.bags])
    folds = np.split(np.arange(ends[-1]) % FOLDS, ends[:-1])
    steps = search.steps_without(np.concatenate(folds), FOLDS)
    values = [np.where(is_known, search.values + step, start) for step in steps]
    found = []
    for bag, its_folds, length in zip(search.bags, folds, lengths, strict=True):
        samples, runs = bag.samples, bag.runs
        bag.weights = samples.is_good / samples.noise
        before, after = np.full((2, *samples.readings.shape), np.nan)
        for fold, without in enumerate(values):
            held_out = divided([runs[i] for i in np.flatnonzero(its_folds == fold)], *length)
            _simulate(bag, held_out, without, after)
            _simulate(bag, held_out, start, before)
        before[~samples.is_good] = after[~samples.is_good] = np.nan
        disturbed = _disturbed(
            divided(runs, *length), before / samples.noise, after / samples.noise
        )
        for first, end in disturbed:
            before[first:end] = after[first:end] = np.nan
        seconds = samples.history.seconds(samples.times, samples.ticks)
        name = samples.history.columns.name
        found.append(Errors(name, list(samples.names), seconds, before, after, len(disturbed)))
    return found


def _disturbed(runs: list[Run], before: np.ndarray, after: np.ndarray) -> list[Run]:
    """The few that both models miss alike and by far, as after a push. They drown the rest."""
    sizes = np.array(
        [[np.nansum(each[a:b] ** 2) / (b - a) for each in (before, after)] for a, b in runs]
    )
    if not len(sizes):
        return []
    least, most = np.sqrt(np.sort(sizes).T)
    is_far = least > _FAR * max(np.median(least), 1)
    worst = np.argsort(least)[-max(len(runs) // _RARE, 1) :]
    return [runs[index] for index in worst if is_far[index] and most[index] < _ALIKE * least[index]]


def _simulate(bag: Stretches, runs: list[Run], values: np.ndarray, errors: np.ndarray) -> None:
    bag.cut(runs)
    bag.solve_or_drop(values)
    samples = bag.samples
    for nodes in bag.node_batches():
        at = nodes[is_own(nodes)]
        outputs, _ = bag.flow.measure(bag.states[at], samples.times[at], samples.ticks[at], values)
        errors[at] = wrapped(samples.readings[at] - outputs, samples.wraps)


def root_mean_squares(errors: list[Errors]) -> dict[str, dict[str, float]]:
    """For each reading, over the samples that both models could simulate."""
    pairs: dict[str, list[np.ndarray]] = {}
    for each in errors:
        for name, *pair in zip(each.names, each.before.T, each.after.T, strict=True):
            pairs.setdefault(name, []).append(np.array(pair)[:, np.isfinite(sum(pair))])
    joined = {name: np.hstack(parts) for name, parts in pairs.items()}
    return {
        name: dict(
            zip(("before", "after"), np.sqrt(np.square(pair).mean(axis=1)).tolist(), strict=True)
        )
        for name, pair in joined.items()
        if pair.size
    }
