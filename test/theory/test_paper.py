"""pcmpc paper and pcmpc certify, against a dense solver and closed forms."""

import math
from pathlib import Path

import pytest

CUBIC = """
import sympy as sp
from pcmpc_ros import Problem
x, u = sp.symbols("x u")
problem = Problem(states=[x], inputs=[u], dynamics=[u], integrator="discrete", sample_time=0.5,
    horizon=1, stage_cost=x**2 / 2 + u**2 / 2 + {cubic} * u**3 / 6, terminal_cost=x**2 / 2)
"""


def test_the_counts_agree_with_an_independent_dense_solver(pcmpc):
    result = pcmpc.json("paper")
    found = result["experiments"]

    def total(experiment, method, count="inversions"):
        return found[experiment][method][count]["median"]

    assert found["friction_fine"]["pc"]["steps_by_inversions"] == {"1": 196, "2": 4}
    # These two depend on rounding: the shifted plan hovers at the tolerance.
    assert total("friction_fine", "shift") == pytest.approx(67, abs=10)
    assert (
        17.1 < found["friction_coarse"]["shift"]["cost"] < 30
    )  # 20.0 with AVX-512, 24.3 with AVX2
    assert found["friction_coarse"]["pc"]["cost"] == pytest.approx(12.554, abs=1e-3)
    assert (total("hicks_scattered", "pc"), total("hicks_scattered", "shift")) == (70, 51.5)
    mismatched = [
        total("friction_mismatched", m, "corrections") for m in ("pc", "shift", "lookahead")
    ]
    assert mismatched == pytest.approx([163, 481, 282], rel=0.02)
    assert [Path(file).read_bytes()[1:4] for file in result["figures"]] == [b"PNG"] * 7


def certify_cubic(pcmpc, cubic, start):
    Path("cubic.py").write_text(CUBIC.format(cubic=cubic))
    Path("cubic.yaml").write_text(
        "/**:\n  ros__parameters:\n    model: cubic.py:problem\n    steps: 5\n"
    )
    return pcmpc.json("certify", "cubic.yaml", "--set", f"initial_state=[{start}]")


def test_certify_finds_constants_that_are_known_in_closed_form(pcmpc):
    """u = 0 solves it. The KKT matrix then has the blocks [[1, -1], [-1, 0]] and
    [[1, 0, 1], [0, 1, -1], [1, -1, 0]], with eigenvalues (1 ± √5)/2 and -1, 1, 2.
    Its one entry that varies is 1 + 3u, and the state goes to zero in one period."""
    found = certify_cubic(pcmpc, cubic=3, start=0.04)
    m, golden = (math.sqrt(5) - 1) / 4, (1 + math.sqrt(5)) / 2
    delta1, delta2 = (golden + 1) * math.sqrt(golden**2 + 1) / 4, golden + 0.5
    scaled = 3 * 0.04 / m
    eta = (1 - delta1 * scaled**2) / (1 + delta2 * scaled)
    expected = {"m": m, "L": 3, "C": 1, "B": 0.08, "delta1": delta1, "delta2": delta2, "eta": eta}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert found["max_state_change"] == pytest.approx(m / 3 / math.sqrt(delta1))
    assert (found["conditions_met"], found["corrections"]) == (True, 2)
    # Corollary 1's limit is where Theorem 2 goes from one correction to two.
    limit = found["one_correction_limit"]
    assert [certify_cubic(pcmpc, 3, share * limit)["corrections"] for share in (0.99, 1.01)] == [
        1,
        2,
    ]
    assert not certify_cubic(pcmpc, 3, 1.01 * found["max_state_change"])["conditions_met"]


def test_certify_sets_no_limit_on_a_linear_quadratic_problem(pcmpc):
    found = certify_cubic(pcmpc, cubic=0, start=5)
    assert (found["L"], found["max_state_change"], found["corrections"]) == (0, None, 0)
    assert found["measured"]["one_correction"]["worst"] == 1000


def test_certify_says_plainly_when_the_theory_does_not_apply(pcmpc):
    friction = pcmpc.json("certify", "friction")
    assert 2 * friction["m"] == pytest.approx(3.5e-4, rel=0.05)
    measured = friction["measured"]
    assert (
        measured["max_corrections"]["worst"]
        > measured["one_correction"]["worst"]
        > friction["max_state_change"]
    )
    text = pcmpc("certify", "friction")[1]
    assert "NOT met" in text
    assert "not a proof" in text
    assert "outside the theory: it has bounds" in pcmpc("certify", "cartpole")[1]
