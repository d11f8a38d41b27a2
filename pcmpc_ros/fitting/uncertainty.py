"""How well a run tells each value, and why it does not tell some."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcmpc_ros.fitting.samples import divided
from pcmpc_ros.fitting.search import Search
from pcmpc_ros.fitting.stretches import gram, moved_by

_CONFIDENT = 0.2  # the largest standard error, in a value's scale
_CONFIDENT_IF_SEEN = 0.3  # the same, of one that comes from the scatter, and not from theory
_SINGULAR = 1e-11  # an eigenvalue of the information, with a diagonal of ones
_MOSTLY_NOISE = 0.5  # the spurious share of a direction's information
_DOUBTED = 0.2  # of what the term for feedback moves, since that term is only approximate
_BLOCKS = 10  # of the jackknife
_BY_CHANCE = 1.5  # times the true error, which the scatter over so few blocks may reach
_NO_TRUST = 1e-4  # in the first guess of a start, which is no evidence
_BEYOND_CHANCE = 9  # three standard errors, squared
_TIED = 0.5  # the correlation from which another value is named as having the same effect
_SHAKY = 0.9  # the same with an unknown one, from which a value needs a wider margin
_WIDER = 4  # that margin, since its error was worked out at a value that may be wrong
_NO_EFFECT = 1e-3  # of a change by a whole scale, in deviations: less is not scaled up


class Evidence(NamedTuple):
    information: np.ndarray
    spurious: np.ndarray  # the part of it that comes of motion which is only fitted noise
    scatter: np.ndarray  # of the values, when parts of the run are left out in turn
    slope: np.ndarray  # of the term for feedback
    drift: np.ndarray  # how far the values depend on the stretches' length


class Verdict(NamedTuple):
    standard_errors: np.ndarray
    reasons: list[str]  # why a value is not known, or ""


@np.errstate(all="ignore")
def evidence(search: Search, drift: np.ndarray) -> Evidence:
    bags, values = search.bags, search.values
    count, random = len(values), np.random.default_rng(0)
    information, spurious = np.zeros((2, count, count))
    for bag in bags:
        for nodes in bag.node_batches():
            states = bag.states[nodes]
            linear = bag.linearize(nodes, states, values)
            best = bag.project(nodes, linear)
            information += gram(bag.project(nodes, linear, _NO_TRUST).rows[..., :-1]).sum(axis=0)
            other = states + moved_by(linear, _draw(best.covariance, random))
            change = bag.project(nodes, bag.linearize(nodes, other, values)).rows - best.rows
            spurious += gram(np.nan_to_num(change[..., :-1], posinf=0, neginf=0)).sum(axis=0)
    return Evidence(information, spurious, resampled(search), search.slope(), drift)


def resampled(search: Search) -> np.ndarray:
    """The jackknife's standard errors. Its blocks are long, since neighbours err alike."""
    count = min(_BLOCKS, stretches := search.count())
    steps = search.steps_without(np.arange(stretches) * count // stretches, count)
    for_few = count / max(count - 2, 1)  # as Student's t is wider
    return np.sqrt(for_few * (count - 1) * np.var(steps, axis=0))


@np.errstate(all="ignore")
def drift_by_halving(search: Search, fewest: Sequence[int]) -> np.ndarray:
    """How the values would change with half the length, beyond chance. It betrays a bias.

    It takes one step, where a ladder would fit anew. `fewest` is the least length of a stretch,
    for each bag.
    """
    halves = copy.copy(search)
    halves.bags = [copy.copy(bag) for bag in search.bags]
    for bag, least in zip(halves.bags, fewest, strict=True):
        bag.cut(divided(bag.runs, -(-bag.nodes.shape[1] // 2), least))
        bag.states = bag.states.copy()
        bag.solve_or_drop(search.values)
    if not any(bag.runs for bag in halves.bags):
        return 0 * search.values
    halves.find_slopes()
    change, scales = halves.step(halves.gram(), halves.slope()), search.scales
    information = halves.gram()[:-1, :-1] * np.outer(scales, scales)
    chance = _covariance(information, 0 * information).diagonal() * scales**2
    return np.sqrt(np.maximum(change**2 - _BEYOND_CHANCE * chance, 0)) / 2


def _draw(covariances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    sizes = np.sqrt(np.abs(np.einsum("sii->si", covariances)))
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances / sizes[:, None] / sizes[..., None]))
    steps = np.sqrt(np.abs(variances)) * random.choice([-1.0, 1.0], variances.shape)
    return sizes * np.einsum("sij,sj->si", axes, steps)


def judge(names: Sequence[str], found: Evidence, search: Search, is_settled: bool) -> Verdict:
    scales, is_at_rest = search.scales, all(bag.samples.is_at_rest() for bag in search.bags)
    information, spurious = (each * np.outer(scales, scales) for each in found[:2])
    covariance = _covariance(information, spurious)
    plain = np.sqrt(covariance.diagonal())
    is_tied = np.abs(covariance) / np.outer(plain, plain) - np.eye(len(names)) > _TIED
    doubt = _DOUBTED * covariance @ (found.slope * scales) / 2
    covariance += np.outer(doubt, doubt)
    deviations = np.sqrt(covariance.diagonal())
    likeness = np.abs(covariance) / np.outer(deviations, deviations) - np.eye(len(names))
    scatter = found.scatter / scales / (_BY_CHANCE if search.expects_noise else 1)
    widened = np.hypot(np.maximum(deviations, scatter), found.drift / scales)
    is_shaky = (likeness[:, widened >= _CONFIDENT] > _SHAKY).any(axis=1) | (not is_settled)
    limits = np.where(is_shaky, _CONFIDENT / _WIDER, _CONFIDENT)
    most = limits if search.expects_noise else _CONFIDENT_IF_SEEN  # errors that were seen are surer
    is_known, reasons = (deviations < limits) & (widened < most), []
    for i in range(len(names)):
        alone = _covariance(information[i, None, i, None], spurious[i, None, i, None])[0, 0]
        ties = np.flatnonzero(is_tied[i]).tolist()
        others = [names[j] for j in ties if not is_known[j]] or [names[j] for j in ties]
        if is_known[i]:
            reasons.append("")
        elif is_at_rest:
            reasons.append(
                "this run does not show it: the machine is at rest. Record one that moves"
            )
        elif deviations[i] < limits[i]:
            reasons.append("the model misses the readings by too much, or the run moves too little")
        elif alone < _CONFIDENT**2 and others:
            reasons.append(
                f"this run cannot tell it apart from {', '.join(others)}, as they have the same "
                "effect. Fix one and fit the rest, or record other motions"
            )
        else:
            reasons.append(
                "this run does not show it: the motion that it affects is lost in the noise. "
                "Record a run that moves more"
            )
    return Verdict(widened * scales, reasons)


def _covariance(information: np.ndarray, spurious: np.ndarray) -> np.ndarray:
    """A direction that is singular, or known mostly from noise, is in doubt by a whole scale."""
    norms = np.maximum(np.sqrt(information.diagonal()), _NO_EFFECT)
    sizes, axes = np.linalg.eigh(information / np.outer(norms, norms))
    roots = axes / norms[:, None] / np.sqrt(np.maximum(sizes, _SINGULAR))
    singular, regular = roots[:, sizes <= _SINGULAR], roots[:, sizes > _SINGULAR]
    shares, axes = np.linalg.eigh(regular.T @ spurious @ regular)
    regular = regular @ axes / (1 - np.minimum(shares, _MOSTLY_NOISE))
    unknown = np.hstack([singular, regular[:, shares >= _MOSTLY_NOISE]])
    unknown /= np.minimum(np.abs(unknown).max(axis=0), 1)
    roots = np.hstack([unknown, regular[:, shares < _MOSTLY_NOISE]])
    return roots @ roots.T
