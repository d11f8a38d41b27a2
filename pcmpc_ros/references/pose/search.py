"""Finds the posture for a pose, by Levenberg-Marquardt, and a little in each tick."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from pcmpc_ros.references.pose.aim import IS_POSITION, Aim, damped

Search = Generator[None, None, np.ndarray]  # it yields when a tick has done its share
_FEW_JOINTS_ORIENTATION = 0.01  # its weight, so that position comes first
_OBSTACLE_WEIGHT = 10.0  # of an overlap over the pose, so that the pose gives way first
_EXACT = 1e-5  # a weighted error that needs no more work
_MUCH_NEARER = {False: 0.02, True: 0.002}  # worth another posture, by whether position is first
_WORTH_DODGING = 0.5  # the same, as a share of the miss, where an obstacle is what makes it miss
_SEEDS, _ROUNDS, _ENOUGH = 24, 5, 8  # the last: solutions to choose the nearest from
_STEPS_ALONE, _STEPS_TOGETHER = 60, 24
_ALONE_A_TICK = 4  # steps. Of many seeds together, a tick makes one
_LONGEST_STEP = 0.5  # radians. A longer one might leap to another posture
_FIRST_DAMPING, _LEAST_DAMPING, _STUCK_DAMPING = 1e-2, 1e-9, 1e3
_CHECKS_ON_THE_WAY = np.linspace(0, 1, 24)[1:, None]
_AFTER_A_GAIN, _AFTER_A_LOSS = 0.2, 6.0  # factors of the damping
_POLISHED = _EXACT / 10  # so that what it finds stays exact under another's rounding


def nearby(aim: Aim, pose: np.ndarray, here: np.ndarray) -> Search:
    """The best posture that lies downhill from this one."""
    postures, _ = yield from _descend(aim, pose, here[None])
    return postures[0]


def anywhere(aim: Aim, pose: np.ndarray, here: np.ndarray) -> Search:
    """The same, unless that falls short and another does better, or is easier to get to."""
    found, misses = yield from _descend(aim, pose, here[None])
    margin, random = _MUCH_NEARER[aim.is_position_first], np.random.default_rng(0)
    centre = np.clip(0.0, *aim.bounds)
    span = (
        np.maximum(aim.bounds[0], centre - math.tau),
        np.minimum(aim.bounds[1], centre + math.tau),
    )
    for _ in range(_ROUNDS):
        if any(is_way_clear(aim, here, each) for each in found[misses < _EXACT]):
            break
        seeds = np.where(aim.moves_tool, random.uniform(*span, (_SEEDS, len(here))), here)
        postures, their_misses = yield from _descend(aim, pose, seeds)
        if _EXACT <= their_misses[best := their_misses.argmin()] < 3 * margin:
            postures[[best]], their_misses[[best]] = yield from _descend(
                aim, pose, postures[[best]]
            )
        found = np.vstack([found, _unwound(aim, postures, here)])
        misses = np.append(misses, their_misses)
    if aim.obstacles and len(found) > 1:  # they may have moved meanwhile
        found[:1], misses[:1] = yield from _descend(aim, pose, here[None])
        if (aim.gaps(aim.frames(found[:1])) < 0).any():  # and may soon again
            margin = max(margin, _WORTH_DODGING * misses[0])
    if misses.min() >= _EXACT and misses[0] < misses.min() + margin:
        return (yield from nearby(aim, pose, found[0]))  # another would not reach it either
    is_good = misses < (_EXACT if misses.min() < _EXACT else misses.min() + margin / 2)
    ranked = sorted(found[is_good], key=lambda each: float(np.linalg.norm(each - here)))
    chosen = next((each for each in ranked if is_way_clear(aim, here, each)), ranked[0])
    return (yield from nearby(aim, pose, chosen))


def is_way_clear(aim: Aim, here: np.ndarray, there: np.ndarray) -> bool:
    """Or at least no worse than at its ends."""
    gaps = aim.gaps(aim.frames(np.vstack([here, here + _CHECKS_ON_THE_WAY * (there - here)])))
    return bool((gaps >= np.minimum(np.minimum(gaps[0], gaps[-1]), 0)).all())


def _unwound(aim: Aim, postures: np.ndarray, here: np.ndarray) -> np.ndarray:
    """Each angle by the whole turns that bring it nearest, within its limits."""
    fewest, most = (aim.bounds[:, None] - postures) / math.tau
    turns = np.clip(np.round((here - postures) / math.tau), np.ceil(fewest), np.floor(most))
    return postures + math.tau * turns * aim.turns


def _descend(
    aim: Aim, pose: np.ndarray, postures: np.ndarray
) -> Generator[None, None, tuple[np.ndarray, np.ndarray]]:
    """From each of these. Returns where they end, and the weighted errors there."""
    weights = np.where(IS_POSITION | (not aim.is_position_first), 1.0, _FEW_JOINTS_ORIENTATION)

    def linearised(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = aim.slopes(at, pose)
        pressed = _OBSTACLE_WEIGHT * (found.gaps < 0)
        errors = np.hstack([found.errors * weights, -found.gaps * pressed])
        slopes = np.hstack([found.of_tool * weights[:, None], found.of_gaps * pressed[..., None]])
        return errors, slopes, np.linalg.norm(errors, axis=1)

    is_alone, (lowest, highest) = len(postures) == 1, aim.bounds
    postures, damping = np.clip(postures, lowest, highest), np.full(len(postures), _FIRST_DAMPING)
    errors, slopes, misses = linearised(postures)
    for count in range(1, 1 + (_STEPS_ALONE if is_alone else _STEPS_TOGETHER)):
        is_exact, is_stuck = misses < _POLISHED, damping > _STUCK_DAMPING
        if (is_exact | is_stuck).all() or is_exact.sum() >= _ENOUGH:
            break
        pull = (errors[:, None] @ slopes)[:, 0]
        is_free = ~(((postures <= lowest) & (pull < 0)) | ((postures >= highest) & (pull > 0)))
        steps = damped(slopes * is_free[:, None], errors, damping)
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        tried = np.clip(postures + steps, lowest, highest)
        results = linearised(tried)
        is_better = results[2] < misses
        for kept, new in zip((postures, errors, slopes, misses), (tried, *results), strict=True):
            kept[is_better] = new[is_better]
        damping = np.maximum(
            damping * np.where(is_better, _AFTER_A_GAIN, _AFTER_A_LOSS), _LEAST_DAMPING
        )
        if not is_alone or count % _ALONE_A_TICK == 0:
            yield
    return postures, misses
