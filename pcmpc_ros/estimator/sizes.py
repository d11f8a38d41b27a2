"""Finds from the model how large things typically are, and how well the readings show them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.parameters import ParameterTable

_SHORTEST, _LONGEST = 16, 60  # samples of the stirred run
_LEAST_HORIZON = 3  # samples, for an input to reach the states that it moves through others
_STIR = 0.1  # of each input's size
_PUSHES = [-1, -0.5, 0.7, 1]  # of that, drawn at random for each input and sample
_UNSEEN = 1e-10  # a singular value that is zero but for rounding
_INVOLVED = 0.01  # a column's least part in such a direction, to be named
_OVERFLOWING = 1e100  # an unstable plant's growth, at which the run ends


def input_sizes(
    problem: Problem,
    model: PointModel,
    table: ParameterTable,
    state: np.ndarray,
    command: np.ndarray,
) -> np.ndarray:
    """As stated, or half the range, or the nominal value, or what costs as much as the state."""
    lower, upper = table.input_bounds()

    def cost(change: np.ndarray | float) -> float:
        return model.stage_cost(state, command + change, table.values[:, 0])

    curvatures = [cost(unit) + cost(-unit) - 2 * cost(0) for unit in np.eye(len(command))]
    stated = [problem.definition.scales.get(len(state) + i, 0.0) for i in range(len(command))]
    even = np.sqrt(2 * abs(cost(0)) / np.array(curvatures))
    return first_usable(stated, (upper - lower) / 2, np.abs(command), even, 1.0)


def first_usable(*choices: object) -> np.ndarray:
    """For each entry, the first choice that is finite and above zero."""
    result = np.asarray(choices[-1], float)
    for choice in map(np.asarray, reversed(choices[:-1])):
        result = np.where(np.isfinite(choice) & (choice > 0), choice, result)
    return result


class Response(NamedTuple):
    reach: np.ndarray  # how far the inputs move each state within a horizon
    sensitivities: np.ndarray  # of the readings to w at the start: sample, reading, part of w


def response(motion: Motion, pushes: np.ndarray, horizon: int) -> Response:
    """Along a gently stirred run from motion.w, since at rest much has no effect."""
    start, nx, nu = motion.w.copy(), len(motion.next), len(pushes)
    random, inputs = np.random.default_rng(0), slice(nx, nx + nu)
    moved, reach, transition = np.zeros((nx, nu)), np.zeros(nx), np.eye(len(start))
    transition[inputs], motion.p[-1], sensitivities, growth = 0, 1.0, [], None
    for sample in range(min(max(horizon, 2 * len(start), _SHORTEST), _LONGEST)):
        motion.w[inputs] = start[inputs] + _STIR * pushes * random.choice(_PUSHES, nu)
        motion.measure()
        motion.step()
        motion.differentiate()
        sensitivities.append(np.nan_to_num(motion.output_jacobian, posinf=0, neginf=0) @ transition)
        if not np.isfinite(motion.jacobian).all() or np.abs(transition).max() > _OVERFLOWING:
            break
        own = motion.jacobian[:, :nx]
        # An unstable plant is kept from running away, so its growth is no measure of size.
        growth = growth or max(1.0, np.abs(np.linalg.eigvals(own)).max())
        if sample < max(horizon, _LEAST_HORIZON):
            moved = own @ moved / growth + motion.jacobian[:, inputs] * pushes
            reach = np.maximum(reach, np.linalg.norm(moved, axis=1))
        transition[:nx] = motion.jacobian @ transition
        motion.w[:nx] = start[:nx] + (motion.next - start[:nx]) / growth
    motion.w[:] = start
    return Response(reach, np.array(sensitivities))


def least_shown(sensitivities: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The change in each column that the readings just show, when the others may mask it."""
    stacked = np.vstack([np.nan_to_num(sensitivities * most), np.eye(len(most))])
    return most * np.linalg.norm(np.linalg.pinv(stacked), axis=1)


def hidden(sensitivities: np.ndarray) -> np.ndarray:
    """Which columns can change, alone or together, and leave every reading as it was."""
    matrix = sensitivities.reshape(-1, sensitivities.shape[2])
    for axis in (0, 1, 0):
        matrix = matrix / first_usable(np.linalg.norm(matrix, axis=axis, keepdims=True), 1.0)
    _, sizes, directions = np.linalg.svd(matrix)
    return np.linalg.norm(directions[(sizes > _UNSEEN).sum() :], axis=0) > _INVOLVED
