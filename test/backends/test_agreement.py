"""The algorithm stands twice. The same closed loops, faults included, hold the two together."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import goal, pendulum, shipped, u, v, x

from pcmpc_ros import Controller, PcmpcError, Problem
from pcmpc_ros.backends.motion import Motion


@cache
def swinging():
    limits = {"bounds": {u: (-6, 6), v: (-3, 3)}, "rate_limits": {u: 60}, "angles": [x]}
    return pendulum(**limits), [2.5, 0], "goal"


@cache
def rooted():
    """Undefined left of -2."""
    return pendulum(dynamics=[v, u - sp.sqrt(x + 2)], bounds={u: (-5, 5)}), [1, 0], "goal"


@cache
def in_a_circle():
    y, w, side = sp.symbols("y w side")
    cost = (x - goal) ** 2 + y**2 + v**2 + w**2 + (u**2 + side**2) / 10
    problem = Problem(
        states=[x, y, v, w], inputs=[u, side], dynamics=[v, w, u, side], stage_cost=cost,
        sample_time=0.1, horizon=10, parameters={goal: 0}, bounds={x: (None, 1)},
        constraints=[u**2 + side**2 <= 4, u + side <= 2.5],
    )  # fmt: skip
    return problem, [0, 0, 2.2, 0.3], "goal"


def cartpole():
    return shipped("cartpole"), [0, np.pi, 0, 0], "target"


def closed_loop(controller, start, moving, seed):
    problem, random, steps = controller.problem, np.random.default_rng(seed), []
    model, state, stages = Motion(problem), np.array(start, float), np.arange(problem.horizon + 1)
    allowance = controller.allowance
    for k in range(40):
        if 8 <= k < 16:
            controller.set_parameters({moving: 0.3 * np.sin(0.2 * (k + stages))})
        if k == 18:
            with pytest.raises(PcmpcError, match="finite"):
                controller.step(state * np.nan)
            state[-1] += 1.5
        if k == 34:
            controller.set_guess(states=controller.plan()[0])
        is_starved = k in (18, 19, 28)
        controller.allowance = allowance._replace(corrections=1) if is_starved else allowance
        measured = state + 1e-3 * random.standard_normal(len(state))
        measured[0] -= 2.9 * (k == 27)
        steps.append(
            controller.step(measured, applied_input=0 * steps[0].input if k == 22 else None)
        )
        state = model.advance(state, steps[-1].input, controller.table.values[:, 0])
    return steps


@pytest.mark.parametrize(
    ("case", "method", "scaling"),
    [
        (swinging, "pc", "auto"),
        (swinging, "lookahead", "auto"),
        (rooted, "pc", "none"),
        (rooted, "shift", "auto"),
        (in_a_circle, "pc", "auto"),
        (cartpole, "pc", "auto"),
    ],
)
def test_both_back_ends_take_the_same_steps_through_faults(case, method, scaling):
    problem, start, moving = case()
    controllers = [Controller(problem, method, name, scaling=scaling) for name in ("c", "numpy")]
    compiled, plain = (closed_loop(each, start, moving, seed=1) for each in controllers)
    assert [step.status for step in compiled] == [step.status for step in plain]
    assert len({step.status for step in compiled}) > 1
    assert min(each.insight().recoveries for each in controllers) > 1
    inputs = np.array([[step.input for step in steps] for steps in (compiled, plain)])
    assert np.abs(inputs[0] - inputs[1]).max() <= 1e-4 * np.ptp(inputs)
    totals = [sum(step.corrections for step in steps) for steps in (compiled, plain)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)
