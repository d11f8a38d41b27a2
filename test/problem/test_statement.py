"""What a Problem refuses, and what it fills in."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, u, v, x

from pcmpc_ros import PcmpcError

MISTAKES = [
    ({"dynamics": [v]}, "dynamics has 1 entries, but there are 2 states"),
    ({"dynamics": [v, u * sp.Symbol("k")]}, "dynamics of v: undeclared symbol 'k'"),
    ({"stage_cost": sp.Symbol("x", real=True) ** 2}, "assumptions differ"),
    ({"stage_cost": "x**2"}, "stage_cost: expected one SymPy expression"),
    ({"stage_cost": sp.Matrix([x, v])}, "stage_cost: expected one"),
    ({"stage_cost": x > 0}, "stage_cost: expected one"),
    ({"stage_cost": sp.I * x}, "I is not a finite real number"),
    ({"stage_cost": x / 0}, "not a finite real number"),
    ({"stage_cost": sp.gamma(x)}, r"gamma is not supported, in gamma\(x\)"),
    ({"stage_cost": sp.Function("f")(x)}, "'f' is an undefined function.*lookup"),
    ({"stage_cost": sp.Integral(x, x)}, "Integral is not supported"),
    ({"stage_cost": sp.Piecewise((x, x > 0))}, "leaves a case open"),
    ({"stage_cost": sp.log(u)}, "give a terminal_cost"),
    ({"terminal_cost": u**2}, "terminal_cost has the input 'u'"),
    ({"states": [x, x]}, "'x' is declared 2 times"),
    ({"states": [x, 2 * v]}, "states must hold SymPy symbols"),
    ({"states": {x, v}}, "must be a list"),
    ({"inputs": []}, "at least one state and one input"),
    ({"horizon": 0}, "horizon must be a whole number from 1 to 10000"),
    ({"horizon": 10**9}, "horizon must be a whole number from 1 to 10000"),
    ({"horizon": 2.5}, "horizon must be a whole number"),
    ({"states": sp.symbols("s:500")}, "501 states and inputs; the limit is 128"),
    ({"states": sp.symbols("s:99"), "horizon": 9000}, "matrix entries"),
    ({"sample_time": float("nan")}, "sample_time must be a finite number"),
    ({"sample_time": 0}, "sample_time must be above zero"),
    ({"integrator": "rk45"}, "Did you mean 'rk4'"),
    ({"integrator": "discrete", "substeps": 2}, "substeps must be 1"),
    ({"parameters": {goal: [1, 2]}}, "needs one value or 16"),
    ({"parameters": {goal: "1"}}, "'goal' must hold only finite numbers"),
    ({"parameters": [goal]}, "parameters must be a dictionary"),
    ({"bounds": {u: (1, -1)}}, "lower bound of u is above"),
    ({"bounds": {u: 1}}, r"must be \(lower, upper\)"),
    ({"bounds": {goal: (0, 1)}}, "unknown name in bounds: 'goal'"),
    ({"bounds": {u: (0, x)}}, "Write it in constraints"),
    ({"bounds": {u: (float("nan"), 1)}}, "u.min"),
    ({"constraints": [sp.Ne(x, 1)]}, "not an inequality"),
    ({"constraints": [goal <= 1]}, "no state and no input"),
    ({"rate_limits": {u: 0}}, "rate limit of u must be above zero"),
    ({"rate_weights": {u: -1}}, "must not be negative"),
    ({"angles": [u]}, "unknown name in angles: 'u'"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[text for _, text in MISTAKES])
def test_a_mistake_is_refused_with_its_cause(mistake, message):
    with pytest.raises(PcmpcError, match=message):
        mass(**mistake)


def test_an_expression_that_would_take_hours_is_refused():
    expression = x
    for _ in range(26_000):
        expression = sp.Add._from_args((expression, sp.Mul._from_args((expression, v))))
    with pytest.raises(PcmpcError, match="52000 distinct operations; the limit is 50000"):
        mass(stage_cost=expression, terminal_cost=0)


def test_numeric_limits_become_parameters_and_open_sides_do_not():
    problem = mass(bounds={u: (-np.inf, 2), x: (goal - 1, None)}, rate_limits={u: 3})
    assert problem.parameters == {"goal": 0.0, "u.max": 2.0, "u.max_rate": 3.0}


def test_the_terminal_cost_defaults_to_the_state_part_of_the_stage_cost():
    explicit = mass(terminal_cost=10 * (x - goal) ** 2 + v**2)
    assert (
        mass().definition.fingerprint
        == explicit.definition.fingerprint
        != mass(terminal_cost=0).definition.fingerprint
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": [x == 1]}, "sp.Eq"),
        ({"terminal_constraints": [u <= 1]}, "the last stage has none"),
        ({"soft_constraints": [x <= 1]}, "must be a dictionary"),
        ({"soft_constraints": {x <= 1: -2}}, "must not be negative"),
        ({"soft_constraints": {x <= 1: v}}, "may hold only parameters"),
        ({"scales": {goal: 1}}, "unknown name in scales"),
    ],
)
def test_a_bad_constraint_or_scale_is_refused(changes, message):
    with pytest.raises(PcmpcError, match=message):
        mass(**changes)
