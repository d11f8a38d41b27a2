"""Removes the bias that comes of commands which answer to the readings' noise.

A stretch's start is chosen with hindsight. So an unstable model can "explain" a noisy reading by
the command that followed it, and the fit would find the controller, not the plant. To integrate
over the start, and not only choose the best, adds the log determinant of its information to the
cost. The sum is then the likelihood of each reading given only the earlier ones.
"""

from __future__ import annotations

import numpy as np

from pcmpc_ros.fitting.stretches import Projected, Stretches, moved_by


@np.errstate(all="ignore")
def slopes(stretches: Stretches, values: np.ndarray, nudges: np.ndarray) -> np.ndarray:
    """Of that term, by stretch and value. The delay has next to none."""
    found, is_steered = np.zeros((len(stretches.runs), len(values))), _is_steered(stretches)
    for at in stretches.batches():
        if not len(at := at[is_steered[at]]):
            continue
        nodes = stretches.nodes[at]
        states = stretches.states[nodes]
        linear = stretches.linearize(nodes, states, values)
        best = stretches.project(nodes, linear)
        for i in range(stretches.flow.parameter_count):
            along = linear.states[..., states.shape[2] + i] - moved_by(linear, best.start[:, :, i])
            nudged = values + nudges[i] * (np.arange(len(values)) == i)
            other = stretches.linearize(nodes, states + nudges[i] * along, nudged)
            found[at, i] = (_volume(best) - _volume(stretches.project(nodes, other))) / nudges[i]
    return np.nan_to_num(found, posinf=0, neginf=0)


def _volume(best: Projected) -> np.ndarray:
    return np.linalg.slogdet(best.covariance)[1]


def _is_steered(stretches: Stretches) -> np.ndarray:
    """Under a constant command there is no feedback."""
    commands, times = stretches.samples.history.commands, stretches.samples.times
    changes = commands.times[1:][np.diff(commands.values, axis=0).any(axis=1)]
    first, last = np.searchsorted(changes, times[stretches.nodes[:, [0, -1]].T])
    return last > first + 1
