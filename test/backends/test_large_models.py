"""Expressions that are large as trees, and lookup tables."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, u, v, x
from scipy.interpolate import CubicSpline

from benchmarks.numeric import numeric_function
from pcmpc_ros import Controller, PcmpcError, Problem, lookup, simulate

GRID = np.array([-1, -0.2, 0.1, 0.5, 1.5, 2.0])


def test_a_piecewise_of_many_pieces_builds(backend):
    pieces = [(sp.Float(step / 150), x < step / 150) for step in range(150)]
    problem = mass(dynamics=[v + sp.Piecewise(*pieces, (1, True)), u], integrator="euler")
    run = simulate(Controller(problem, backend=backend), [0.501, 0], 1)
    assert run.final_state[0] == pytest.approx(0.501 + 0.1 * 76 / 150)


def test_a_solved_matrix_builds_however_large_its_tree(backend):
    q, push = sp.Matrix(sp.symbols("q:6")), sp.Matrix(sp.symbols("f:6"))
    inertia = sp.Matrix(6, 6, lambda i, j: 7 if i == j else sp.cos(q[i] - q[j]))
    problem = Problem(
        states=q, inputs=push, dynamics=inertia.LUsolve(push - q), integrator="euler",
        stage_cost=q.dot(q) + push.dot(push) / 100, sample_time=0.1, horizon=5,
    )  # fmt: skip
    start = np.arange(6) / 10
    run = simulate(Controller(problem, backend=backend), start, 1)
    rates = np.linalg.solve(np.cos(start - start[:, None]) + 6 * np.eye(6), run.inputs[0] - start)
    assert run.steps[0].converged
    assert run.final_state == pytest.approx(start + rates / 10)


def test_a_lookup_is_the_natural_spline_and_a_line_beyond_it():
    table = lookup(x, GRID, np.sin(GRID))
    spline = CubicSpline(GRID, np.sin(GRID), bc_type="natural")
    evaluate = numeric_function([x], [table.diff(x, order) for order in range(3)])
    for at in (-1, -0.5, 0.1, 1.9):
        assert evaluate([at]) == pytest.approx([float(spline(at, order)) for order in range(3)])
    slope = float(spline(2, 1))
    assert evaluate([5]) == pytest.approx([spline(2) + 3 * slope, slope, 0])


def test_both_back_ends_plan_alike_with_tables_in_one_and_two_dimensions():
    surface = lookup([x, v], [GRID, GRID[1:]], np.outer(np.cos(GRID), GRID[1:]))
    assert float(surface.subs({x: 0.5, v: 0.7})) == pytest.approx(0.7 * np.cos(0.5))
    problem = mass(
        dynamics=[v, u - surface - lookup(x, GRID, np.sin(GRID))], parameters={goal: 2.5}
    )
    runs = [simulate(Controller(problem, backend=b), [-1.5, 0], 20) for b in ("c", "numpy")]
    assert all(step.converged for run in runs for step in run.steps)
    np.testing.assert_allclose(runs[0].states, runs[1].states, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((x, [0, 0], [1, 2]), "numbers that increase"),
        ((x, [0, 1], [1]), "have the shape"),
        ((x, [0, 1], [1, np.nan]), "finite numbers"),
        (([x, v], [0, 1, 2], [1, 2, 3]), "or two of each"),
        (("x", [0, 1], [1, 2]), "needs a SymPy expression"),
    ],
)
def test_a_bad_table_is_refused(arguments, message):
    with pytest.raises(PcmpcError, match=message):
        lookup(*arguments)
