"""The dense KKT matrix of a problem without its inequalities, as the paper's theory sees it."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.backends.numpy.iterate import Iterate
from pcmpc_ros.problem import Problem
from pcmpc_ros.solver.controller import Controller


class DenseKkt:
    """z holds each stage's variables in turn, the last without inputs, and then the costates."""

    def __init__(self, problem: Problem, parameters: np.ndarray) -> None:
        self._iterate = iterate = Iterate(problem)
        iterate.stated[:] = parameters
        self._primal = iterate.horizon * iterate.nw + iterate.nx
        self.size = self._primal + (iterate.horizon + 1) * iterate.nx

    def unknowns_of(self, controller: Controller) -> np.ndarray:
        """At its plan."""
        iterate, (states, inputs) = self._iterate, controller.plan()
        w, costate = np.zeros_like(iterate.w), np.zeros_like(iterate.costate)
        w[: states.shape[1]], w[iterate.nx :, :-1] = states.T, inputs.T
        w[states.shape[1] : iterate.nx, 1:] = inputs.T[list(iterate.stage.remembered)]
        costate[: states.shape[1]] = controller.insight().costates.T
        return np.concatenate([w.T.ravel()[: self._primal], costate.T.ravel()])

    def matrix(self, z: np.ndarray) -> np.ndarray:
        iterate, primal = self._iterate, self._primal
        nx, nw, horizon = iterate.nx, iterate.nw, iterate.horizon
        w = np.append(z[:primal], z[primal - nw : primal - nx]).reshape(-1, nw).T
        costate = z[primal:].reshape(-1, nx).T
        with np.errstate(all="ignore"):
            _, jacobian = iterate.stages.integrate(w)
            hessian = iterate.stages.hessian(w, costate[:, 1:], np.zeros_like(iterate.multiplier))
        lower = np.zeros((self.size, self.size))
        for k in range(horizon + 1):
            size = nw if k < horizon else nx
            stage, rows = slice(k * nw, k * nw + size), primal + k * nx
            lower[stage, stage] = np.tril(hessian[k, :size, :size])
            lower[rows : rows + nx, k * nw : k * nw + nx] = -np.eye(nx)
            if k < horizon:
                lower[rows + nx : rows + 2 * nx, stage] = jacobian[k]
        return lower + np.tril(lower, -1).T
