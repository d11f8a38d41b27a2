"""Both back ends on seeded random problems, against finite differences and dense algebra."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from pcmpc_ros import Controller, PcmpcError, Problem
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.integration import scheme_of
from pcmpc_ros.theory.kkt import DenseKkt

# Integrator, substeps, states, inputs, horizon. The sizes straddle the vector widths.
SHAPES = [
    ("euler", 1, 1, 1, 1),
    ("rk4", 1, 3, 2, 8),
    ("rk4", 3, 2, 1, 7),
    ("discrete", 1, 6, 3, 3),
    ("euler", 2, 2, 2, 17),
    ("euler", 1, 18, 3, 2),  # large enough to be worked in tiles
    ("implicit", 2, 3, 1, 4),
]


@cache
def random_problem(seed, constrained=False):
    integrator, substeps, nx, nu, horizon = SHAPES[seed]
    random = np.random.default_rng(seed)
    x, u, gain = sp.symbols(f"x:{nx}"), sp.symbols(f"u:{nu}"), sp.Symbol("gain")
    every = [*x, *u]

    def term():
        a, b = (every[i] for i in random.integers(len(every), size=2))
        forms = [sp.sin(a) * b, sp.tanh(a + b / 2), a * sp.exp(-(b**2)), gain * a * b]
        return random.uniform(-0.3, 0.3) * forms[random.integers(len(forms))]

    limits = {
        "bounds": {u[0]: (-0.4, 0.5), x[0]: (None, 0.6)},
        "constraints": [x[-1] ** 2 + u[-1] ** 2 <= 1],
        "terminal_constraints": [sp.Eq(x[0] + x[-1] ** 3, 0.05)],
        "soft_constraints": {x[0] >= 0.1: gain},
        "rate_limits": {u[-1]: 2.0},
        "rate_weights": {u[0]: 0.01},
    }
    return Problem(
        states=x,
        inputs=u,
        dynamics=[term() + term() + u[i % nu] / 2 for i in range(nx)],
        stage_cost=sum(each**2 for each in every) + term(),
        terminal_cost=sum(sp.cosh(each) for each in x),
        sample_time=0.2,
        horizon=horizon,
        integrator=integrator,
        substeps=substeps,
        parameters={gain: random.uniform(0.5, 1.5, horizon + 1)},
        **(limits if constrained else {}),
    )


def random_state(problem, seed):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, len(problem.states))


def lagrangian(problem, state):
    """Written from the definition, with none of the kernels' code."""
    model = PointModel(problem)
    form = problem.definition.symbolic
    values = problem.definition.table.values
    terminal, scheme = python_function([form.states], [form.terminal_cost]), scheme_of(problem)
    nx, nw, horizon = len(form.states), len(form.states) + len(form.inputs), problem.horizon

    def advance(x, u, p):
        for _ in range(scheme.substeps):
            slopes = []
            for row in scheme.earlier:
                start, slope = x + sum(a * k for a, k in zip(row, slopes, strict=True)), 0 * x
                for _ in range(16 if scheme.own else 1):
                    slope = model.dynamics(start + scheme.own * slope, u, p)
                slopes.append(slope)
            x = scheme.carry * x + np.dot(scheme.weights, slopes)
        return x

    def value(z):
        costates = z[horizon * nw + nx :].reshape(-1, nx)
        total = costates[0] @ (state - z[:nx]) + terminal(z[horizon * nw :][:nx])[0]
        for k in range(horizon):
            x, u, following = np.split(z[k * nw : (k + 1) * nw + nx], [nx, nw])
            total += model.stage_cost(x, u, values[:, k])
            total += costates[k + 1] @ (advance(x, u, values[:, k]) - following)
        return total

    return value


def gradient(function, z, step=1e-5):
    return np.array([function(z + e) - function(z - e) for e in step * np.eye(len(z))]) / (2 * step)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_the_dense_matrix_matches_finite_differences(seed):
    problem, random = random_problem(seed), np.random.default_rng(2)
    dense = DenseKkt(problem, problem.definition.table.values)
    z, value = random.uniform(-0.3, 0.3, dense.size), lagrangian(problem, random_state(problem, 1))
    direction = 1e-4 * random.standard_normal(len(z))
    change = (gradient(value, z + direction) - gradient(value, z - direction)) / 2
    np.testing.assert_allclose(dense.matrix(z) @ direction, change, atol=1e-8)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_the_prediction_and_a_correction_are_the_papers_formulas(seed, backend):
    problem = random_problem(seed)
    dense, first, second = (
        DenseKkt(problem, problem.definition.table.values),
        *(random_state(problem, k) for k in (1, 2)),
    )

    def after(corrections):
        controller = Controller(problem, "pc", backend, 1e-13, corrections, scaling="none")
        assert controller.step(first).converged
        solution, step = dense.unknowns_of(controller), controller.step(second)
        return solution, dense.unknowns_of(controller), step.residual

    (solution, predicted, residual), corrected = after(0), after(1)[1]
    coupled = np.zeros(dense.size)
    coupled[-len(first) * (problem.horizon + 1) :][: len(first)] = second - first
    expected = solution - np.linalg.solve(dense.matrix(solution), coupled)
    np.testing.assert_allclose(predicted, expected, atol=1e-11)

    slope = gradient(lagrangian(problem, second), predicted)
    assert residual == pytest.approx(np.linalg.norm(slope), rel=1e-4)
    expected = predicted - np.linalg.solve(dense.matrix(predicted), slope)
    np.testing.assert_allclose(corrected, expected, atol=1e-7)


def steps_with_constraints(problem, backend, scaling="auto"):
    """The first two are cut short, so that they show the way to the solution."""
    controller, found = Controller(problem, "pc", backend, scaling=scaling), []
    whole, gain = controller.allowance, problem.definition.table.values[0]
    for k, allowance in enumerate(
        [*[whole._replace(corrections=2, cold_corrections=2)] * 2, whole, whole]
    ):
        controller.allowance = allowance
        controller.set_parameters({"gain": gain * (1 + (k == 3) / 10)})
        step = controller.step(random_state(problem, 1) + k / 100)
        parts = step.input, *controller.plan(), controller.insight().state_sizes
        found.append((str(step.status), np.concatenate([np.ravel(part) for part in parts])))
    return found


def assert_alike(ours, theirs, within):
    for (status, numbers), (other_status, others) in zip(ours, theirs, strict=True):
        assert status == other_status
        np.testing.assert_allclose(numbers, others, rtol=within, atol=within, equal_nan=False)


@pytest.mark.parametrize("scaling", ["auto", "none"])
@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_back_ends_agree_with_every_kind_of_constraint(seed, scaling):
    problem = random_problem(seed, constrained=True)
    # Active constraints are very stiff, which magnifies rounding as much.
    assert_alike(*(steps_with_constraints(problem, each, scaling) for each in ("c", "numpy")), 1e-4)


@pytest.mark.parametrize("flags", ["-DLANES=1", "-march=x86-64", "-march=x86-64-v3"])
def test_narrower_vectors_give_the_same_steps(flags, monkeypatch):
    cpu = Path("/proc/cpuinfo")
    if not cpu.exists() or " avx2" not in cpu.read_text():
        pytest.skip("needs an x86 processor with AVX2")
    problem = random_problem(1, constrained=True)
    widest = steps_with_constraints(problem, "c")
    monkeypatch.setenv("PCMPC_CFLAGS", flags, prepend=" ")
    assert_alike(steps_with_constraints(problem, "c"), widest, 1e-5)


def test_a_state_that_is_not_finite_changes_nothing(backend):
    upset, calm = (Controller(random_problem(0), backend=backend) for _ in range(2))
    for state in (0.1, 0.2, 0.25):
        with pytest.raises(PcmpcError, match="only finite numbers"):
            upset.step(np.array([np.inf]))
        assert upset.step([state]).input == calm.step([state]).input
