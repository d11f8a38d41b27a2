"""The dense KKT matrix of a problem without its inequalities, as the paper's theory sees it."""

from __future__ import annotations

import numpy as np

from pcmpc_ros.kernel.lambdified import NumpyKernel
from pcmpc_ros.problem import Problem


class DenseKkt:
    """z holds each stage's variables in turn, the last without inputs, and then the costates."""

    def __init__(self, problem: Problem, parameters: np.ndarray) -> None:
        self._kernel = kernel = NumpyKernel(problem)
        kernel.load_parameters(parameters)
        self._primal = kernel.horizon * kernel.nw + kernel.nx
        self.size = self._primal + (kernel.horizon + 1) * kernel.nx

    def unknowns(self, w: np.ndarray, costate: np.ndarray) -> np.ndarray:
        return np.concatenate([w.T.ravel()[: self._primal], costate.T.ravel()])

    def matrix(self, z: np.ndarray) -> np.ndarray:
        kernel, primal = self._kernel, self._primal
        nx, nw, horizon = kernel.nx, kernel.nw, kernel.horizon
        w = np.append(z[:primal], z[primal - nw : primal - nx]).reshape(-1, nw).T
        costate = z[primal:].reshape(-1, nx).T
        with np.errstate(all="ignore"):
            _, jacobian = kernel.stages.integrate(w)
            hessian = kernel.stages.hessian(w, costate[:, 1:], np.zeros_like(kernel.multiplier))
        lower = np.zeros((self.size, self.size))
        for k in range(horizon + 1):
            size = nw if k < horizon else nx
            stage, rows = slice(k * nw, k * nw + size), primal + k * nx
            lower[stage, stage] = np.tril(hessian[k, :size, :size])
            lower[rows : rows + nx, k * nw : k * nw + nx] = -np.eye(nx)
            if k < horizon:
                lower[rows + nx : rows + 2 * nx, stage] = jacobian[k]
        return lower + np.tril(lower, -1).T
