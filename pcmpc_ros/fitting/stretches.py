"""Simulated stretches of one bag, each from the starting state that suits its readings best.

Every sample has a state of its own, and a Gauss-Newton step closes the gaps between them. So the
model is never run far from the readings, however unstable it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pcmpc_ros.fitting.flow import Flow
from pcmpc_ros.fitting.samples import Run, Samples, wrapped

_AT_ONCE = 2048  # samples
_MOST_STEPS = 14
_DOUBT = 10.0  # of a starting state's first guess, in its range. It holds what no reading shows
# How far a step may move a state that is not read, in its size, and how each step tightens that.
_FIRST_REIN, _TIGHTENING = 1.0, 0.6
_REIN_DAMPING, _REIN_GROWTH = 1e-2, 5  # the first that is tried to keep to it, and its factor
# A step's length in the states' sizes, or its change of the cost: to count, and to end the solve.
_SOUND_LENGTH, _SOUND_CHANGE, _DONE = 1e-3, 1e-2, 1e-4
_SMALL_COST = 50  # added to the cost for that, since changes of one near zero mean nothing
_OVERFLOWING = 1e150  # a sum that could not be squared
_RIDGE = 1e-14  # on a diagonal of ones, for a starting state that no reading shows


class Linear(NamedTuple):
    """Arrays by stretch and sample. Their columns are the start, the values, and a constant."""

    states: np.ndarray  # the change of each
    errors: np.ndarray  # of the readings
    start: np.ndarray  # its distance from the first guess, in doubts


class Projected(NamedTuple):
    """With the best start. Columns are the values, and a constant."""

    start: np.ndarray  # minus its change
    covariance: np.ndarray  # of the start
    rows: np.ndarray  # weighted: the errors, and then the start's distance


class Stretches:
    """Call cut() to choose them.

    Attributes:
        nodes: the samples of each stretch. A short one repeats its last.
        weights: of each sample's readings: one over the deviation, or zero.
        grams: each stretch's projected rows times themselves, as solve() left them.
        slopes: of each stretch's term for feedback, as the search last found them.
    """

    def __init__(self, samples: Samples, flow: Flow, progress: Callable[[int], object]) -> None:
        self.samples, self.flow, self._progress = samples, flow, progress
        self.states = samples.guess.copy()
        self.weights = samples.is_good / samples.noise
        self.cut([])

    def cut(self, runs: list[Run]) -> None:
        self.runs = runs
        starts, ends = np.array(runs, dtype=int).reshape(-1, 2).T
        nodes = starts[:, None] + np.arange(max(ends - starts, default=1))
        self.nodes = np.minimum(nodes, ends[:, None] - 1)
        self.grams, self.slopes = np.zeros((len(runs), 0, 0)), np.zeros((len(runs), 0))

    def batches(self) -> Iterator[np.ndarray]:
        size = max(_AT_ONCE // self.nodes.shape[1], 4)
        return (
            np.arange(len(self.nodes))[at : at + size] for at in range(0, len(self.nodes), size)
        )

    def node_batches(self) -> Iterator[np.ndarray]:
        return (self.nodes[at] for at in self.batches())

    def weights_at(self, nodes: np.ndarray) -> np.ndarray:
        return self.weights[nodes] * is_own(nodes)[:, :, None]

    @np.errstate(all="ignore")
    def solve(self, values: np.ndarray) -> np.ndarray:
        """Moves the states to the best simulations. Returns which stretches found one."""
        samples, is_sound = self.samples, np.zeros(len(self.nodes), bool)
        self.grams = np.full((len(self.nodes), len(values) + 1, len(values) + 1), np.inf)
        for going in self.batches():
            for count in range(_MOST_STEPS):
                nodes = self.nodes[going]
                linear = self.linearize(nodes, self.states[nodes], values)
                best = self.project(nodes, linear)
                start = self._reined(best, _FIRST_REIN * _TIGHTENING**count)
                step = linear.states[..., -1] - moved_by(linear, start)
                self.states[nodes] += step
                before, self.grams[going] = self.grams[going, -1, -1], gram(best.rows)
                cost, length = self.grams[going, -1, -1], np.abs(step / samples.sizes).max((1, 2))
                change = np.abs(cost - before) / (cost + _SMALL_COST)
                is_finite = (np.abs(self.grams[going]) < _OVERFLOWING).all(axis=(1, 2))
                is_sound[going] = is_finite & ((length < _SOUND_LENGTH) | (change < _SOUND_CHANGE))
                if not len(going := going[(length > _DONE) & ~(change < _DONE)]):
                    break
        return is_sound

    def _reined(self, best: Projected, most: float) -> np.ndarray:
        """Damps the change of the start until what is not read moves by this share of its size."""
        start, damping = best.start[:, :, -1].copy(), _REIN_DAMPING / most**2
        per_size = self.samples.is_hidden / self.samples.sizes
        for _ in range(_MOST_STEPS):
            if not (far := np.abs(start * per_size).max(axis=1) > most).any():
                break
            matrices = np.eye(len(per_size)) + best.covariance[far] * damping * per_size**2
            start[far] = np.linalg.solve(matrices, best.start[far, :, -1:])[:, :, 0]
            damping *= _REIN_GROWTH
        return start

    def solve_or_drop(self, values: np.ndarray) -> None:
        """Leaves out the stretches that cannot be simulated, even from the first guess."""
        if not (is_sound := self.solve(values)).all():
            lost = self.nodes[~is_sound]
            self.states[lost] = self.samples.guess[lost]
            is_sound = self.solve(values)
            lost, kept = self.nodes[~is_sound], (self.grams[is_sound], self.slopes[is_sound])
            self.states[lost] = self.samples.guess[lost]
            self.cut([run for run, sound in zip(self.runs, is_sound, strict=True) if sound])
            self.grams, self.slopes = kept

    @np.errstate(all="ignore")
    def linearize(self, nodes: np.ndarray, states: np.ndarray, values: np.ndarray) -> Linear:
        samples, (count, length, nx) = self.samples, states.shape
        times, ticks, width = samples.times[nodes], samples.ticks[nodes], nx + len(values) + 1
        spans = times[:, :-1].ravel(), times[:, 1:].ravel()
        following, steps = self.flow.advance(
            states[:, :-1].reshape(-1, nx), spans, ticks[:, :-1].ravel(), values, differentiate=True
        )
        steps = steps.reshape(count, length - 1, nx, -1)
        changes = np.zeros((count, length, nx, width))
        changes[:, 0, :, :nx], changes[:, 1:, :, nx:-1] = np.eye(nx), steps[..., nx:]
        gaps = following.reshape(count, -1, nx) - states[:, 1:]
        changes[:, 1:, :, -1] = wrapped(gaps, samples.turns)
        for k in range(1, length):
            changes[:, k] += steps[:, k - 1, :, :nx] @ changes[:, k - 1]

        outputs, rows = self.flow.measure(
            states.reshape(-1, nx), times.ravel(), ticks.ravel(), values
        )
        rows = rows.reshape(count, length, -1, width - 1)
        errors, readings = rows[..., :nx] @ changes, samples.readings[nodes]
        errors[..., nx:-1] += rows[..., nx:]
        misses = wrapped(outputs.reshape(readings.shape) - readings, samples.wraps)
        errors[..., -1] += np.where(np.isnan(readings), 0, misses)
        start = changes[:, 0].copy()
        start[..., -1] = wrapped(states[:, 0] - samples.guess[nodes[:, 0]], samples.turns)
        self._progress(nodes.size)
        return Linear(changes, errors, start / (_DOUBT * samples.sizes[:, None]))

    @np.errstate(all="ignore")
    def project(self, nodes: np.ndarray, linear: Linear, trust: float = 1.0) -> Projected:
        """`trust` scales the hold of the first guess."""
        nx, weighted = linear.start.shape[1], linear.errors * self.weights_at(nodes)[..., None]
        rows = np.hstack(
            [weighted.reshape(len(nodes), -1, weighted.shape[-1]), trust * linear.start]
        )
        products = rows[:, :, :nx].transpose(0, 2, 1) @ rows
        norms = np.sqrt(np.einsum("sii->si", products[:, :, :nx]))
        norms = norms[:, :, None] * norms[:, None]
        scaled = products[:, :, :nx] / norms
        scaled[~np.isfinite(scaled).all(axis=(1, 2))] = np.eye(nx)
        covariance = np.linalg.inv(scaled + _RIDGE * np.eye(nx)) / norms
        start = covariance @ products[:, :, nx:]
        return Projected(start, covariance, rows[:, :, nx:] - rows[:, :, :nx] @ start)


def is_own(nodes: np.ndarray) -> np.ndarray:
    """False where a stretch only repeats its last sample."""
    return np.diff(nodes, prepend=-1) > 0


def gram(rows: np.ndarray) -> np.ndarray:
    return rows.transpose(0, 2, 1) @ rows


def moved_by(linear: Linear, start: np.ndarray) -> np.ndarray:
    """How every state changes with these changes of the starts."""
    return np.einsum("skij,sj->ski", linear.states[..., : start.shape[1]], start)
