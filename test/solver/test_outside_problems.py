"""Other projects' problems, against IPOPT's closed-loop costs and in any units."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import goal, mass, pendulum, u, v, x

from benchmarks.audit import Audit
from benchmarks.loops import closed_loop, in_other_units
from benchmarks.problems import TRIALS
from pcmpc_ros import Controller, PcmpcError, simulate

FIRST_AND_LAST = {
    "boiler": (5e6, 350, 0.1),
    "pressure": (0.02, 5e5, 1),
    "fine_stage": (10, 1e-3, 5e-7),
}


@cache
def trial_of(name):
    return TRIALS[name]()


@pytest.mark.parametrize("name", [name for name in TRIALS if name != "chain(5)"])
def test_every_method_is_as_good_as_ipopt(name):
    trial, methods = trial_of(name), ("pc", "shift", "lookahead")
    for method in methods:
        loop = closed_loop(trial, method=method)
        assert {str(step.status) for step in loop.steps} == {"converged"}
        if trial.ipopt_cost:
            assert loop.cost <= trial.ipopt_cost + 0.02 * abs(trial.ipopt_cost)
        else:
            first, last, within = FIRST_AND_LAST[name]
            assert loop.steps[0].input == pytest.approx([first])
            assert loop.states[-1, 0] == pytest.approx(last, abs=within)
    noise = 1e-4 * np.abs(loop.states).max(axis=0) if name in FIRST_AND_LAST else 1e-4
    costs = [closed_loop(trial, noise, method=method).cost for method in methods]
    assert np.ptp(costs) <= 0.02 * np.abs(costs).min()
    assert costs[-1] == pytest.approx(loop.cost, rel=0.02)


@pytest.mark.parametrize(
    ("seed", "name"), list(enumerate(n for n in TRIALS if n not in ("chain(5)", "chain(7)")))
)
def test_the_answer_does_not_depend_on_the_units(seed, name):
    def audit_step(controller, measured, last, step):
        errors.append(np.abs(audit.tight_input(controller, measured, last) - step.input))

    trial, method = trial_of(name), ("pc", "shift", "lookahead")[seed % 3]
    restated, factor, _ = in_other_units(trial, np.random.default_rng(seed))
    audit, errors = Audit(restated.problem), []
    plain = closed_loop(trial, method=method)
    other = closed_loop(restated, 0, audit_step, method=method)
    assert other.cost / factor == pytest.approx(plain.cost, rel=0.01)
    assert (
        0.5
        <= sum(s.corrections for s in other.steps) / sum(s.corrections for s in plain.steps)
        <= 2
    )
    lower, upper = restated.problem.definition.table.input_bounds()
    assert (np.array(errors) <= 0.01 * (upper - lower)).all()


def test_a_weight_may_be_tiny_or_change_by_any_factor_while_running(method, backend):
    weight = sp.Symbol("weight")
    cost = weight * (10 * (x - goal) ** 2 + v**2 + u**2 / 10)
    controller = Controller(
        pendulum(stage_cost=cost, parameters={goal: 0, weight: 1}), method, backend, 1e-5
    )
    for state, value in enumerate([1e-6, 1e-6, 1e6, 1e-9, 1]):
        controller.set_parameters({weight: value})
        expected = Controller(pendulum(), tolerance=1e-9).step([1 + 0.1 * state, 0]).input
        assert controller.step([1 + 0.1 * state, 0]).input == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("bounds", [{}, {u: (-1e9, 1e9)}])
def test_a_move_of_any_size_is_made_from_rest(bounds, method):
    controller = Controller(mass(bounds=bounds), method)
    unit = Controller(mass(parameters={goal: 1})).step([0, 0]).input
    for size in (1e-9, 1e3):
        simulate(controller, [0, 0], 3)
        controller.set_parameters({goal: size})
        assert controller.step([0, 0]).input == pytest.approx(size * unit, rel=1e-3, abs=0)
        controller.set_parameters({goal: 0})


def test_a_cost_that_is_linear_in_everything_is_solved(method, backend):
    bounds = {u: (0, 2), x: (1, 5)}
    tank = mass(states=[x], dynamics=[u - 1], stage_cost=u, terminal_cost=-x / 10, bounds=bounds)
    run = simulate(
        Controller(tank, method, backend),
        [
            1.3,
        ],
        8,
    )
    assert {str(step.status) for step in run.steps} == {"converged"}
    assert run.states.min() > 1 - 1e-4


def test_scales_set_the_accuracy_and_are_checked():
    def corrections(**changes):
        run = simulate(Controller(pendulum(**changes), "shift"), [2, 0], 40, noise=1e-3)
        return sum(step.corrections for step in run.steps)

    assert corrections(scales={u: 1e-3}) > corrections() > corrections(scales={u: 1e3})
    assert corrections(scales={x: 1e-6}) > corrections()
    with pytest.raises(PcmpcError, match="the scale of x must be above zero"):
        mass(scales={x: 0})
    with pytest.raises(PcmpcError, match="Choices: auto, none"):
        Controller(mass(), scaling="yes")


@pytest.mark.parametrize("name", ["kite", "race_car", "furuta_upright"])
def test_steps_that_run_out_of_corrections_cost_little(name, method):
    trial = trial_of(name)
    noise = 0.01 if name == "furuta_upright" else 0.0
    full, cut = (closed_loop(trial, noise, method=method, max_corrections=n) for n in (50, 1))
    assert not all(step.converged for step in cut.steps)
    assert cut.cost <= full.cost + 0.1 * abs(full.cost)
    if name == "race_car":
        assert np.abs(cut.states[:, 1]).max() < 0.125
