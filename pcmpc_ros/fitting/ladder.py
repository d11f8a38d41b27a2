"""For a model that misses more than noise: the same fit on ever longer stretches.

Short stretches hide a slow error in their starts, and long ones are few. So a length must agree
with all longer ones. Of those the shortest is taken, unless another is clearly surer. How far the
others differ counts as error.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcmpc_ros.fitting.search import Search
from pcmpc_ros.fitting.uncertainty import resampled

_FEWEST = 4  # stretches
_FOLLOWED = 0.5  # the share of them that the model must follow
_TINY = 1e-100  # keeps the logarithm finite for an exact reading
_CLEARLY = 1.4  # times surer, for fewer stretches to be worth it: their errors are less well known
_AGREEMENT = 2.5  # standard errors


class Rung(NamedTuple):
    seconds: float
    values: np.ndarray
    errors: np.ndarray
    states: list[np.ndarray]


def climb(search: Search, seconds: float, cut: Callable[[float], bool]) -> list[Rung]:
    """`cut` makes stretches of a length, and says whether they can be simulated."""
    rungs: list[Rung] = []
    last = np.inf
    while cut(seconds) and _FEWEST <= (offered := search.count()) < last:
        if np.concatenate([bag.solve(search.values) for bag in search.bags]).any():
            search.settle()
            if search.count() >= max(_FOLLOWED * offered, _FEWEST):
                rungs.append(Rung(seconds, search.values, resampled(search), search.states()))
                seconds, last = 2 * seconds, offered
                continue
        break
    return rungs


def chosen(rungs: Sequence[Rung]) -> Rung:
    def agree(one: Rung, other: Rung) -> bool:
        allowed = _AGREEMENT * np.hypot(one.errors, other.errors)
        return bool((np.abs(one.values - other.values) <= allowed).all())

    def doubt(rung: Rung) -> float:
        sizes = np.maximum(np.abs(rung.values), np.median([abs(r.values) for r in rungs], axis=0))
        errors = np.hypot(rung.errors, spread(rungs, rung))
        return float(np.log((errors + _TINY) / (sizes + _TINY)).mean())

    sound = [each for i, each in enumerate(rungs) if all(agree(each, o) for o in rungs[i + 1 :])]
    enough = min(map(doubt, sound)) + np.log(_CLEARLY)
    return next(each for each in sound if doubt(each) <= enough)


def spread(rungs: Sequence[Rung], about: Rung) -> np.ndarray:
    return np.sqrt(np.mean([(each.values - about.values) ** 2 for each in rungs], axis=0))
