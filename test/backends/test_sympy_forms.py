"""SymPy as people write it gives the right numbers on both back ends."""

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, u, v, x
from sympy.physics.mechanics import dynamicsymbols

from pcmpc_ros import Controller, Problem
from pcmpc_ros.codegen.c_source import model_source
from pcmpc_ros.codegen.transcription import transcribe

FORMS = [
    sp.Abs(x) * x, sp.sign(x) * x**2, sp.Max(x, 0, v), sp.Min(x**2, 1), sp.atan2(x, 2 + v),
    sp.sqrt(1 + x**2), sp.sqrt(x**2), sp.Abs(sp.sqrt(x + 3) - 2), sp.Rational(1, 3) * sp.pi * x,
    sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)), sp.sinc(x),
    sp.Piecewise((sp.sqrt(x), x > 0), (x**3, True)), sp.Piecewise((x, x < 0), (2 * x, x >= 0)),
    sp.Piecewise((x, (x > -1) & (x < 0.5) | (v > 3)), (-x, True)), sp.Heaviside(x - 0.1) * x,
    sp.tan(x / 2), sp.asin(x / 4), sp.acos(x / 4), sp.atan(x), sp.sinh(x), sp.cosh(x), sp.asinh(x),
    sp.acosh(x + 4), sp.atanh(x / 4), sp.erf(x), sp.log(x + 3), 2**x, (x + 3) ** 0.3, x**2.0,
    (x + 3) ** (goal + 2), (x + 3) ** sp.Rational(-3, 2), x**20, sp.sec(x / 2), sp.floor(x + 0.5),
    sp.Mod(x + 0.25, 2), sp.E * x + sp.sqrt(2), (0.1 + 0.2) * x, 10**30 * x / sp.Float(3e29),
    sp.Matrix([x, v + 1]).norm(), sp.Integer(0), sp.Integer(3),
]  # fmt: skip


@pytest.fixture(scope="module")
def every_form():
    """After one step, each further state holds one form's value."""
    values = sp.symbols(f"y:{len(FORMS)}")
    return mass(
        states=[x, v, *values],
        dynamics=[x + u, v, *FORMS],
        stage_cost=u**2,
        terminal_cost=sum(values) / 1000,
        integrator="discrete",
        horizon=1,
    )


@pytest.mark.parametrize("at", [-1.3, 0.0, 0.01, 0.7])
def test_each_form_has_sympys_own_value_and_slope(every_form, backend, at):
    def exact(place):
        return np.array([float(form.subs({x: place, v: 0.2, goal: 0}).evalf(30)) for form in FORMS])

    controller = Controller(every_form, backend=backend, tolerance=1e-12)
    assert controller.step([at, 0.2] + [0] * len(FORMS)).converged
    place = sp.Rational(at)
    np.testing.assert_allclose(controller.plan()[0][1, 2:], exact(place), rtol=1e-12, atol=1e-12)
    if at:  # at zero, some have a kink
        step = sp.Rational(1, 10**6)
        slope = (exact(place + step) - exact(place - step)).sum() / 2e-6
        assert 1000 * controller.insight().costates[0, 0] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize(
    "symbols",
    [
        [sp.Symbol(name) for name in ("lambda", "gamma", "E", "I")],
        [sp.Symbol(name) for name in ("double", "θ", "x[0]", r"\dot{x}")],
        [sp.Symbol(name) for name in ("*/ system(1); /*", "u0", "x0", "first")],
        [dynamicsymbols("q"), dynamicsymbols("q", 1), dynamicsymbols("F"), sp.Symbol("t")],
        [*sp.Matrix(sp.MatrixSymbol("s", 2, 1)), sp.IndexedBase("f")[0], sp.Dummy("goal")],
    ],
    ids=["reserved", "typeset", "code", "dynamicsymbols", "indexed"],
)
def test_names_never_reach_the_generated_code(symbols):
    position, speed, force, target = symbols
    problem = Problem(
        states=sp.Matrix([position, speed]),
        inputs=force,
        dynamics=sp.Matrix([speed, force]),
        stage_cost=sp.Matrix([10 * (position - target) ** 2 + speed**2 + force**2 / 10]),
        sample_time=0.1,
        horizon=15,
        parameters={target: 0},
    )
    assert model_source(transcribe(problem)) == model_source(transcribe(mass()))
    renamed, plain = Controller(problem), Controller(mass())
    renamed.set_parameters({target: 2})
    plain.set_parameters({"goal": 2})
    assert renamed.step([0, 0]).input == plain.step([0, 0]).input != 0


@pytest.mark.parametrize(
    "changes", [{"stage_cost": 0}, {"dynamics": [0, 1]}], ids=["cost", "dynamics"]
)
def test_constant_terms_are_solved(changes, backend):
    controller = Controller(mass(**changes), backend=backend)
    for state in ([1, 0], [1.1, 0]):
        step = controller.step(state)
        assert step.converged
        assert step.input == pytest.approx(0)
