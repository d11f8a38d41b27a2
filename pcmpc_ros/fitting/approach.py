"""A start for the search, where states are not read or the stated model cannot follow the run.

A stretch's best start may then lie far off, where it makes up for the wrong values. So the values
move together with the states, which are held near their guess at first.
"""

from __future__ import annotations

import numpy as np

from pcmpc_ros.fitting.search import Search
from pcmpc_ros.fitting.stretches import Stretches, gram, moved_by

_ENOUGH = 0.9  # of the stretches
_LONGEST_STEP = 0.2  # in scales
_TRUSTS = np.geomspace(100, 1, 12)  # in the first guess


def approach(search: Search) -> None:
    bags, start = [bag for bag in search.bags if bag.runs], search.values

    def share_followed() -> float:
        return float(np.concatenate([bag.solve(search.values) for bag in bags]).mean())

    guesses = [bag.samples.guess for bag in search.bags]
    before = share_followed()
    if before >= _ENOUGH and not any(bag.samples.is_hidden.any() for bag in bags):
        return
    search.restore(guesses)
    for trust in _TRUSTS:
        sums = np.sum([_step(bag, search.values, trust, moves=False) for bag in bags], axis=0)
        step, most = search.step(sums, 0 * start), _LONGEST_STEP * search.scales
        search.values = search.values + np.clip(step, -most, most)
        for bag in bags:
            _step(bag, search.values, trust, moves=True)
    if share_followed() < before / 2:
        search.values = start
        search.restore(guesses)


@np.errstate(all="ignore")
def _step(bag: Stretches, values: np.ndarray, trust: float, moves: bool) -> np.ndarray:
    total = np.zeros((len(values) + 1, len(values) + 1))
    for nodes in bag.node_batches():
        linear = bag.linearize(nodes, bag.states[nodes], values)
        best = bag.project(nodes, linear, trust)
        grams = gram(best.rows)
        grams = grams[np.isfinite(grams).all(axis=(1, 2))]
        # One that misses by much would otherwise outvote the rest.
        total += (grams / (1 + grams[:, -1:, -1:] / best.rows.shape[1])).sum(axis=0)
        if moves:
            bag.states[nodes] += linear.states[..., -1] - moved_by(linear, best.start[:, :, -1])
    return total
