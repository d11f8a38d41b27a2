"""Both back ends on seeded random problems, against finite differences and dense algebra."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from pcmpc_ros import Problem
from pcmpc_ros.graph.python_source import python_function
from pcmpc_ros.kernel import make_kernel
from pcmpc_ros.kernel.base import BAD_STATE, NOT_SETTLED, SETTLED
from pcmpc_ros.problem.evaluation import PointModel
from pcmpc_ros.problem.integration import scheme_of
from pcmpc_ros.solver.newton import settled_step
from pcmpc_ros.solver.subproblem import settle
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


def kernel_at_random_point(problem, backend):
    kernel, random = make_kernel(problem, backend), np.random.default_rng(1)
    kernel.load_parameters(problem.definition.table.values)
    kernel.lower[:], kernel.upper[:], kernel.max_change[:] = -9, 9, 9
    kernel.figures.tolerance = 1e-4
    for part in (kernel.state, kernel.w, kernel.costate):
        part[:] = random.uniform(-0.3, 0.3, part.shape)
    return kernel


def lagrangian(problem, state):
    """Written from the definition, with none of the kernels' code."""
    model, form, values = (
        PointModel(problem),
        problem.definition.symbolic,
        problem.definition.table.values,
    )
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
def test_derivatives_match_finite_differences_and_the_step_a_dense_solve(seed, backend):
    problem = random_problem(seed)
    kernel = kernel_at_random_point(problem, backend)
    dense = DenseKkt(problem, problem.definition.table.values)
    z, value = dense.unknowns(kernel.w, kernel.costate), lagrangian(problem, kernel.state.copy())
    slope, matrix = gradient(value, z), dense.matrix(z)
    assert kernel.evaluate() == pytest.approx(np.linalg.norm(slope), rel=1e-8)
    direction = 1e-4 * np.random.default_rng(2).standard_normal(len(z))
    change = (gradient(value, z + direction) - gradient(value, z - direction)) / 2
    np.testing.assert_allclose(matrix @ direction, change, atol=1e-8)

    assert kernel.correct() < np.inf
    step = dense.unknowns(kernel.w, kernel.costate) - z
    np.testing.assert_allclose(step, -np.linalg.solve(matrix, slope), atol=1e-7)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_the_prediction_is_the_papers_formula(seed, backend):
    problem = random_problem(seed)
    kernel = kernel_at_random_point(problem, backend)
    dense = DenseKkt(problem, problem.definition.table.values)
    kernel.state[:] = kernel.w[: kernel.nx, 0]
    kernel.evaluate()
    assert kernel.prepare()
    z, change = dense.unknowns(kernel.w, kernel.costate), np.linspace(0.1, 0.2, kernel.nx)
    coupled = np.zeros(len(z))
    coupled[-kernel.costate.size :][: kernel.nx] = change
    kernel.state += change
    kernel.predict()
    expected = z - np.linalg.solve(dense.matrix(z), coupled)
    np.testing.assert_allclose(dense.unknowns(kernel.w, kernel.costate), expected, atol=1e-11)


def priced(kernel):
    kernel.evaluate()
    kernel.rescale()
    kernel.reset_prices()
    kernel.evaluate()
    return kernel


def stepped(kernel, residual):
    return settled_step(kernel) if residual == NOT_SETTLED else residual


@pytest.mark.parametrize("is_scaled", [False, True])
@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_back_ends_agree_on_every_operation_with_constraints(seed, is_scaled):
    def history(kernel):
        def moved(result):
            figures, prices = kernel.figures, kernel.price[kernel.stage.hard_count :]
            parts = kernel.w[:, :-1], kernel.costate, kernel.multiplier, kernel.command, prices
            sizes = [
                figures.cost,
                figures.size,
                figures.violation,
                *kernel.typical,
                *kernel.steepness,
            ]
            return np.concatenate([[result or 0], sizes, *(part.ravel() for part in parts)])

        kernel.figures.is_scaled = is_scaled
        yield moved(priced(kernel).evaluate())
        for curvature, length in ((0.0, 0.5), (0.0, 1.0), (1.0, 1.0)):
            kernel.linearize(curvature)
            kernel.damp(1 + 99 * curvature)
            kernel.start_interior()
            while (distance := kernel.interior_step()) > 1e-4:
                yield moved(distance)
            kernel.leave_interior()
            assert (kernel.solve() or settle(kernel)) == SETTLED
            yield moved(kernel.begin_search())
            yield moved(kernel.try_step(length))
            yield moved(kernel.roll_out(1 - length))
            yield moved(kernel.merit())
        for change_prices in (kernel.raise_prices, kernel.limit_prices, kernel.renew_prices):
            yield moved(change_prices())
        kernel.costate[:] = kernel.multiplier[:] = 0  # so that the Hessian is positive
        kernel.evaluate()
        yield moved(kernel.prepare_nearest())
        kernel.state += 0.01
        yield moved(stepped(kernel, kernel.predict()))
        kernel.load_parameters(1.1 * problem.definition.table.values)
        kernel.evaluate()
        yield moved(stepped(kernel, kernel.refine()))
        kernel.figures.preview_moves = True
        kernel.shift()
        yield moved(kernel.evaluate())

    problem = random_problem(seed, constrained=True)
    histories = (history(kernel_at_random_point(problem, backend)) for backend in ("c", "numpy"))
    for compiled, lambdified in zip(*histories, strict=True):
        assert np.isfinite(compiled).all()
        # Active constraints are very stiff, which magnifies rounding as much.
        np.testing.assert_allclose(compiled, lambdified, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("flags", ["-march=x86-64", "-march=x86-64-v3"])
def test_narrower_vectors_give_the_same_step(flags, monkeypatch):
    cpu = Path("/proc/cpuinfo")
    if not cpu.exists() or " avx2" not in cpu.read_text():
        pytest.skip("needs an x86 processor with AVX2")
    problem, results = random_problem(1, constrained=True), []
    for _ in range(2):
        kernel = priced(kernel_at_random_point(problem, "c"))
        results.append([stepped(kernel, kernel.correct()), *kernel.w[:, :-1].ravel()])
        monkeypatch.setenv("PCMPC_CFLAGS", flags, prepend=" ")
    np.testing.assert_allclose(*results, rtol=1e-7)  # rounding, times a rigid constraint


def test_a_state_that_is_not_finite_changes_nothing(backend):
    kernel = kernel_at_random_point(random_problem(0), backend)
    kernel.evaluate()
    kernel.prepare()
    before = kernel.point.copy()
    kernel.state[0] = np.inf
    for operation in (kernel.evaluate, kernel.predict):
        assert operation() == BAD_STATE
    np.testing.assert_array_equal(kernel.point, before)
