"""Finds each reading's noise from what the stretches leave, and which readings are wild."""

from __future__ import annotations

import warnings

import numpy as np

from pcmpc_ros.fitting.stretches import Stretches, is_own

_WILD = 5.0  # deviations
_ROUGH = 1.5  # times the noise. A stretch that misses by more, as after a push, counts for less
_MEDIAN_TO_DEVIATION = 1.4826


def reweigh(stretches: Stretches, values: np.ndarray) -> None:
    """Call it after a solve."""
    samples, nodes = stretches.samples, stretches.nodes
    if not len(nodes):
        return
    errors = np.concatenate(
        [_unexplained(stretches, nodes[at], values) for at in stretches.batches()]
    )
    is_there = np.isfinite(samples.readings[nodes]) & is_own(nodes)[:, :, None]
    sizes = np.where(is_there, np.abs(errors), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a stretch may lack a slow sensor
        typical = _MEDIAN_TO_DEVIATION * np.nanmedian(sizes, axis=1, keepdims=True)
        typical = np.fmax(np.fmax(typical, np.nanmedian(typical, axis=0)), samples.least_noise)
        is_good = sizes <= _WILD * typical
        variances = np.nanmean(np.where(is_good, sizes, np.nan) ** 2, axis=1)
        usual = np.where(variances <= 3 * np.nanmedian(variances, axis=0), variances, np.nan)
        noise = np.sqrt(np.nanmean(usual, axis=0))
    samples.noise = np.fmax(np.where(np.isnan(noise), samples.noise, noise), samples.least_noise)
    rough = np.sqrt(variances)
    deviations = np.where(rough > _ROUGH * samples.noise, rough, samples.noise)
    own = is_own(nodes)
    samples.is_good[nodes[own]] = is_good[own]
    stretches.weights[nodes[own]] = (is_good / deviations[:, None])[own]


@np.errstate(all="ignore")
def _unexplained(stretches: Stretches, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The errors, each scaled to the noise's size however much the start has bent towards it."""
    linear = stretches.linearize(nodes, stretches.states[nodes], values)
    best, weights = stretches.project(nodes, linear), stretches.weights_at(nodes)
    by_start = linear.errors[..., : best.start.shape[1]].reshape(
        len(nodes), -1, best.start.shape[1]
    )
    errors = linear.errors[..., -1] - (by_start @ best.start[:, :, -1:]).reshape(weights.shape)
    doubt = np.einsum("sri,sri->sr", by_start @ best.covariance, by_start).reshape(weights.shape)
    deviations = np.where(weights > 0, 1 / weights, stretches.samples.noise)
    share = doubt / deviations**2
    return errors / np.sqrt(np.where(weights > 0, np.maximum(1 - share, 1e-4), 1 + share))


def misfit(stretches: Stretches) -> np.ndarray:
    """The sum of the logarithms of the deviations, and their number."""
    weights = stretches.weights_at(stretches.nodes)
    return np.array([-np.log(weights[weights > 0]).sum(), np.count_nonzero(weights)])
