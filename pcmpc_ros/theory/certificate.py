"""The paper's sufficient conditions, from constants sampled round a scenario's closed loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.graph import functions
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
_MOST_UNKNOWNS = 3000
_DIRECTIONS = 4
_KINKED = (
    functions.Choose,
    functions.Magnitude,
    functions.Signum,
    functions.RoundDown,
    functions.Below,
)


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
    return {
        "delta1": delta1,
        "delta2": delta2,
        "max_state_change": radius / math.sqrt(delta1),
        "conditions_met": met,
        "eta": eta,
        "corrections": None if eta is None else math.ceil(math.log2(1 + math.log2(1 / eta))),
        "one_correction_limit": radius
        * (math.sqrt(delta2**2 + 8 * delta1) - delta2)
        / (4 * delta1),
    }


def certify(scenario: Scenario, sample_count: int = 12, seed: int = 0) -> dict[str, Any]:
    problem, pilot = (
        scenario.problem,
        Pilot(scenario.problem, replace(scenario.controller, scaling="none")),
    )
    controller, stage, random = (
        pilot.controller,
        transcribe(pilot.problem),
        np.random.default_rng(seed),
    )
    if (
        unknowns := (problem.horizon + 1) * (len(stage.variables) + stage.state_count)
    ) > _MOST_UNKNOWNS:
        raise PcmpcError(
            f"certify works on dense matrices of up to {_MOST_UNKNOWNS} unknowns, "
            f"and this problem has {unknowns}. Try a shorter horizon"
        )
    # Spaced more closely at the start, where the state moves most.
    steps = max(scenario.simulator.steps, 1)
    chosen, samples = set(np.geomspace(1, steps, sample_count).round() - 1), []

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
    m, lipschitz = _constants(samples, random)
    reasons = _outside_theory(problem, len(stage.rows), samples)
    if not (m > 1e-14 and math.isfinite(lipschitz)):
        reasons.append("its KKT matrix is singular or undefined near the closed loop")
    coupling = 1.0  # the measurement enters the Lagrangian through one identity block
    theory = bounds_from(
        max(m, 1e-14), lipschitz if math.isfinite(lipschitz) else 1e300, coupling, change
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
            name: {"corrections": limit, **_reach(pilot, samples, limit, seed)}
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


def _constants(samples: list[_Sample], random: Any) -> tuple[float, float]:
    """Half the smallest eigenvalue's size, and the steepest change of the matrix."""
    m, lipschitz = math.inf, 0.0
    for sample in samples:
        kkt, z = sample.kkt, sample.unknowns
        matrix = kkt.matrix(z)
        if not np.isfinite(matrix).all():
            return 0.0, math.inf
        m = min(m, float(np.abs(np.linalg.eigvalsh(matrix)).min()) / 2)
        # The third derivative is symmetric, so its top eigenvector is a steeper direction still.
        direction, length = random.standard_normal(kkt.size), 1e-5
        for _ in range(5):
            slope = (
                kkt.matrix(z + length * direction / np.linalg.norm(direction)) - matrix
            ) / length
            if not np.isfinite(slope).all():
                return m, math.inf
            if not slope.any():
                break
            (value,), vector = eigsh(slope, 1, v0=random.standard_normal(kkt.size), tol=1e-6)
            lipschitz, direction = max(lipschitz, abs(float(value))), vector[:, 0]
    return m, lipschitz


def _reach(pilot: Pilot, samples: list[_Sample], limit: int, seed: int) -> dict[str, float]:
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

    random, reached = np.random.default_rng(seed), []
    for sample in samples:
        controller.table = sample.table
        for direction in random.standard_normal((_DIRECTIONS, len(pilot.problem.states))):
            direction /= np.linalg.norm(direction)
            good, bad = 0.0, 1e-6
            while good < LARGEST_CHANGE and reaches(sample, bad * direction):
                good, bad = bad, 2 * bad
            for _ in range(5):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if reaches(sample, middle * direction) else (good, middle)
            reached.append(min(good, LARGEST_CHANGE))
    return {"worst": min(reached), "median": float(np.median(reached))}
