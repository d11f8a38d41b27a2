"""Finds each reading's noise from what the stretches leave, and which readings are wild."""

from __future__ import annotations

import warnings

import numpy as np

from pcmpc_ros.estimator.noise import MEDIAN_TO_DEVIATION
from pcmpc_ros.fitting.stretches import Stretches, is_own

_WILD = 5.0  # deviations
_ROUGH = 1.7  # times the usual variance. A stretch above that, as after a push, counts less
_COMMON, _FAR_OUT = 0.9, 9.0  # a share of the stretches, and times the largest variance in it
_ALIKE = 0.5  # the correlation of errors in a row, above which they are no noise
_LEAST_FREEDOM = 1e-4  # of a reading that the start follows wholly


def reweigh(stretches: Stretches, values: np.ndarray, expects_noise: bool) -> None:
    """Call it after a solve.

    A model that is not exact misses some motions more than others. If those counted less, the
    values would suit only the rest. So there, only a rare stretch that stands far out does.
    """
    samples, nodes = stretches.samples, stretches.nodes
    if not len(nodes):
        return
    parts = [_left_over(stretches, batch, values) for batch in stretches.node_batches()]
    errors, freedom = np.concatenate(parts, axis=1)
    own = is_own(nodes)
    is_there = np.isfinite(samples.readings[nodes]) & own[:, :, None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stretch may lack a slow sensor
        sizes = np.where(is_there, np.abs(errors) / np.sqrt(freedom), np.nan)
        typical = MEDIAN_TO_DEVIATION * np.nanmedian(sizes, axis=1, keepdims=True)
        typical = np.fmax(np.fmax(typical, np.nanmedian(typical, axis=0)), samples.least_noise)
        is_good = sizes <= _WILD * typical
        squares, counts = (np.where(is_good, each, 0).sum(1) for each in (errors**2, freedom))
        variances = squares / counts
        usual = np.fmax(np.nanmedian(variances, axis=0), samples.least_noise**2)
        is_rough = variances > usual * (_ROUGH + _WILD * np.sqrt(2 / counts))
        if not expects_noise:
            most = _FAR_OUT * _lower_quantile(variances, _COMMON)
            is_rough = variances > np.fmax(most, usual)
        noise = np.sqrt((squares * ~is_rough).sum(0) / (counts * ~is_rough).sum(0))
        plain = np.where(is_good & ~is_rough[:, None], errors, 0)
        power = np.maximum(np.square(plain).sum((0, 1)), own.sum() * samples.least_noise**2)
        alike = [(plain[:, lag:] * plain[:, :-lag]).sum((0, 1)) / power for lag in (1, 2)]
    samples.leaves_noise = bool(np.max(alike) < _ALIKE)
    samples.noise = np.fmax(np.where(np.isnan(noise), samples.noise, noise), samples.least_noise)
    deviations = np.where(is_rough, np.sqrt(variances), samples.noise)
    samples.is_good[nodes[own]] = is_good[own]
    stretches.weights[nodes[own]] = (is_good / deviations[:, None])[own]


@np.errstate(all="ignore")
def _left_over(stretches: Stretches, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The errors, and each one's variance in the noise's: less where the start bends towards it."""
    linear = stretches.linearize(nodes, stretches.states[nodes], values)
    best, weights = stretches.project(nodes, linear), stretches.weights_at(nodes)
    nx = best.start.shape[1]
    by_start = linear.errors[..., :nx].reshape(len(nodes), -1, nx)
    errors = linear.errors[..., -1] - (by_start @ best.start[:, :, -1:]).reshape(weights.shape)
    doubt = np.einsum("sri,sri->sr", by_start @ best.covariance, by_start).reshape(weights.shape)
    used, unused = 1 - doubt * weights**2, 1 + doubt / stretches.samples.noise**2
    return np.array([errors, np.where(weights > 0, np.maximum(used, _LEAST_FREEDOM), unused)])


def _lower_quantile(columns: np.ndarray, share: float) -> np.ndarray:
    """Of what is not NaN. NumPy's keyword for it has another name on Humble."""
    ranks = share * np.maximum((~np.isnan(columns)).sum(axis=0) - 1, 0)
    return np.sort(columns, axis=0)[ranks.astype(int), np.arange(columns.shape[1])]
