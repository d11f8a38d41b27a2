"""The paper's sufficient conditions, from constants sampled round a scenario's closed loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph.functions import Below, Choose, Magnitude, RoundDown, Signum
from pcmpc_ros.graph.node import ordered
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick
from pcmpc_ros.problem import Problem
from pcmpc_ros.problem.parameters import ParameterTable
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot
from pcmpc_ros.solver.controller import Controller
from pcmpc_ros.theory.kkt import DenseKkt

CAVEAT = "These constants are estimates from samples round one closed loop, not a proof."
LARGEST_CHANGE = 1e3  # the search for the measured state changes ends here
_MOST_UNKNOWNS = 3000  # since the work on dense matrices grows with the cube
_SAMPLES = 12  # steps of the closed loop, at most
_SINGULAR = 1e-14  # an m that is zero but for rounding
_NUDGE, _CLIMBS = 1e-5, 5  # for L: the difference's length, and the tries for a steeper direction
# The measured state changes: directions from each sample, the first size, and the last halvings.
_DIRECTIONS, _LEAST_CHANGE, _HALVINGS = 4, 1e-6, 5
_KINKED = (Choose, Magnitude, Signum, RoundDown, Below)


@dataclass(frozen=True)
class _Sample:
    kkt: DenseKkt
    unknowns: np.ndarray
    plan: tuple[np.ndarray, np.ndarray]
    table: ParameterTable


def bounds_from(m: float, lipschitz: float, coupling: float, change: float) -> dict[str, Any]:
    """The paper's results for its constants m, L and C, and a state change B T_s."""
    delta1 = (coupling / (2 * m) + 1) * math.sqrt(coupling**2 / (4 * m**2) + 1) / 4
    delta2 = (coupling / m + 1) / 2
    radius = m / lipschitz if lipschitz else math.inf  # of the quadratic convergence region
    scaled = change / radius
    met = delta1 * scaled**2 < 1
    eta = (1 - delta1 * scaled**2) / (1 + delta2 * scaled) if met else None
    for_one = radius * (math.sqrt(delta2**2 + 8 * delta1) - delta2) / (4 * delta1)
    return {
        "delta1": delta1,
        "delta2": delta2,
        "max_state_change": radius / math.sqrt(delta1),
        "conditions_met": met,
        "eta": eta,
        "corrections": None if eta is None else math.ceil(math.log2(1 + math.log2(1 / eta))),
        "one_correction_limit": for_one,
    }


def certify(scenario: Scenario) -> dict[str, Any]:
    problem = scenario.problem
    pilot = Pilot(problem, replace(scenario.controller, scaling="none"))
    controller, stage = pilot.controller, transcribe(pilot.problem)
    unknowns = (problem.horizon + 1) * (len(stage.variables) + stage.state_count)
    if unknowns > _MOST_UNKNOWNS:
        raise PcmpcError(
            f"certify works on dense matrices of up to {_MOST_UNKNOWNS} unknowns, "
            f"and this problem has {unknowns}. Try a shorter horizon"
        )
    # Spaced more closely at the start, where the state moves most.
    steps = max(scenario.simulator.steps, 1)
    chosen, samples = set(np.geomspace(1, steps, _SAMPLES).round() - 1), []

    def keep(tick: Tick) -> None:
        if tick.sequence in chosen and tick.residual <= scenario.controller.tolerance:
            kkt = DenseKkt(pilot.problem, controller.table.values)
            samples.append(
                _Sample(kkt, kkt.unknowns_of(controller), controller.plan(), controller.table)
            )

    run = simulate_pilot(pilot, scenario.simulator, keep)
    if not samples:
        raise PcmpcError(
            "no sampled step of this scenario converged, so there is nothing to certify"
        )
    changes = np.diff(np.vstack([run.states, run.final_state]), axis=0)
    change = float(np.linalg.norm(changes, axis=1).max())
    m, lipschitz = _constants(samples)
    reasons = _outside_theory(problem, len(stage.rows), samples)
    if not (m > _SINGULAR and math.isfinite(lipschitz)):
        reasons.append("its KKT matrix is singular or undefined near the closed loop")
    coupling = 1.0  # the measurement enters the Lagrangian through one identity block
    theory = bounds_from(
        max(m, _SINGULAR), lipschitz if math.isfinite(lipschitz) else 1e300, coupling, change
    )
    limits = {"one_correction": 1, "max_corrections": scenario.controller.max_corrections}
    return {
        "scenario": scenario.name,
        "caveat": CAVEAT,
        "samples": len(samples),
        "outside_theory": reasons,
        **{"m": m, "L": lipschitz, "C": coupling, "B": change / scenario.controller.period},
        "state_change": change,
        **theory,
        "conditions_met": theory["conditions_met"] and not reasons,
        "measured": {
            name: {"corrections": limit, **_reach(pilot, samples, limit)}
            for name, limit in limits.items()
        },
    }


def _outside_theory(problem: Problem, constraints: int, samples: list[_Sample]) -> list[str]:
    form = problem.definition.symbolic
    kinked = any(
        node.func in _KINKED
        for node in ordered([*form.dynamics, form.stage_cost, form.terminal_cost])
    )
    moving = any(not np.array_equal(each.table.values, samples[0].table.values) for each in samples)
    reasons = {
        "it has bounds or constraints, which the constants leave out": constraints,
        "its model is not smooth": kinked,
        "its parameters change during the run": moving,
    }
    return [reason for reason, holds in reasons.items() if holds]


def _constants(samples: list[_Sample]) -> tuple[float, float]:
    """Half the smallest eigenvalue's size, and the steepest change of the matrix."""
    m, lipschitz, random = math.inf, 0.0, np.random.default_rng(0)
    for sample in samples:
        kkt, z = sample.kkt, sample.unknowns
        matrix = kkt.matrix(z)
        if not np.isfinite(matrix).all():
            return 0.0, math.inf
        m = min(m, float(np.abs(np.linalg.eigvalsh(matrix)).min()) / 2)
        # The third derivative is symmetric, so its top eigenvector is a steeper direction still.
        direction = random.standard_normal(kkt.size)
        for _ in range(_CLIMBS):
            nudged = kkt.matrix(z + _NUDGE * direction / np.linalg.norm(direction))
            slope = (nudged - matrix) / _NUDGE
            if not np.isfinite(slope).all():
                return m, math.inf
            if not slope.any():
                break
            (value,), vector = eigsh(slope, 1, v0=random.standard_normal(kkt.size), tol=1e-6)
            lipschitz, direction = max(lipschitz, abs(float(value))), vector[:, 0]
    return m, lipschitz


def _reach(pilot: Pilot, samples: list[_Sample], limit: int) -> dict[str, float]:
    """The state changes from which the prediction and `limit` full steps reach the tolerance."""
    settings = pilot.settings
    controller = Controller(
        pilot.problem, "pc", settings.backend, settings.tolerance, limit, None, "none"
    )

    def reaches(sample: _Sample, change: np.ndarray) -> bool:
        state = sample.plan[0][0]
        controller.reset()
        controller.set_guess(*sample.plan)
        controller.step(state)
        recoveries = controller.insight().recoveries
        step = controller.step(state + change)
        return step.converged and controller.insight().recoveries == recoveries

    random, reached = np.random.default_rng(0), []
    for sample in samples:
        controller.table = sample.table
        for direction in random.standard_normal((_DIRECTIONS, len(pilot.problem.states))):
            direction /= np.linalg.norm(direction)
            good, bad = 0.0, _LEAST_CHANGE
            while good < LARGEST_CHANGE and reaches(sample, bad * direction):
                good, bad = bad, 2 * bad
            for _ in range(_HALVINGS):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if reaches(sample, middle * direction) else (good, middle)
            reached.append(min(good, LARGEST_CHANGE))
    return {"worst": min(reached), "median": float(np.median(reached))}
