"""Crocoddyl's BoxFDDP on the UR5. Only its solve is timed.

It has no hard limits on states, so the speeds get a quadratic barrier, and it integrates the cost
with the dynamics.
"""

from __future__ import annotations

import importlib
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.arms import ur5_file
from benchmarks.solvers.case import MAX_ITERATIONS, TOLERANCE, Case, shifted

crocoddyl, pinocchio = map(importlib.import_module, ("crocoddyl", "pinocchio"))
VARIANTS = {
    f"Crocoddyl: {scheme}, barrier {weight:g}": (scheme, weight)
    for scheme in ("Euler", "RK4")
    for weight in (1e2, 1e4)
}


def versions() -> str:
    return f"Crocoddyl {crocoddyl.__version__}"


def takes(case: Case, variant: str) -> bool:
    return case.name == "ur5"


def _stage(case: Case, variant: str, state: Any, is_last: bool) -> Any:
    (scheme, barrier), (nx, nu), c = VARIANTS[variant], case.sizes, crocoddyl
    costs, target = c.CostModelSum(state, nu), np.array(case.target)
    limits = np.full((2, nx), [[-1e10], [1e10]])
    for index, *pair in case.state_limits:
        limits[:, index] = pair
    weights = np.array(case.terminal_weights if is_last else case.weights)
    terms = [
        (
            c.ActivationModelWeightedQuad(weights[:nx]),
            c.ResidualModelState(state, target[:nx], nu),
            1,
        ),
        (
            c.ActivationModelQuadraticBarrier(c.ActivationBounds(*limits)),
            c.ResidualModelState(state, np.zeros(nx), nu),
            barrier,
        ),
    ]
    if not is_last:
        effort = c.ResidualModelControl(state, target[nx:])
        terms.append((c.ActivationModelWeightedQuad(weights[nx:]), effort, 1))
    for index, (activation, residual, weight) in enumerate(terms):
        per_second = weight / (1 if is_last else case.sample_time)
        costs.addCost(str(index), c.CostModelResidual(state, activation, residual), per_second)
    dynamics = c.DifferentialActionModelFreeFwdDynamics(state, c.ActuationModelFull(state), costs)
    # With none set, 3.2.1 on Pinocchio 4.1 gives other accelerations than Pinocchio itself.
    dynamics.armature = np.zeros(nu)
    if scheme == "RK4" and not is_last:
        return c.IntegratedActionModelRK(dynamics, c.RKType.four, case.sample_time)
    return c.IntegratedActionModelEuler(dynamics, 0.0 if is_last else case.sample_time)


class Solver:
    def __init__(self, case: Case, variant: str) -> None:
        state = crocoddyl.StateMultibody(pinocchio.buildModelFromUrdf(str(ur5_file())))
        stages = [_stage(case, variant, state, False) for _ in range(case.horizon)]
        last = _stage(case, variant, state, True)
        self._case = case
        self._problem = crocoddyl.ShootingProblem(np.array(case.start), stages, last)
        self._solver = crocoddyl.SolverBoxFDDP(self._problem)
        self._solver.th_stop = TOLERANCE

    def _solve(self, state: np.ndarray, states: Any, inputs: Any) -> tuple:
        self._problem.x0 = state
        guess = [state, *np.array(states)[1:]], list(np.array(inputs))
        began = perf_counter()
        converged = self._solver.solve(*guess, MAX_ITERATIONS, False, 1e-9)
        time = perf_counter() - began
        return np.array(self._solver.us[0]), time, time, self._solver.iter + 1, converged

    def start(self, state: np.ndarray) -> np.ndarray:
        return self._solve(state, self._case.first_states, self._case.first_inputs)[0]

    def step(self, state: np.ndarray, step: int) -> tuple:
        last = (np.array(rows.tolist()) for rows in (self._solver.xs, self._solver.us))
        return self._solve(state, *map(shifted, last))
