"""Problems from outside the package, in their own units, for the benchmarks and the tests.

The equations and figures of the masses, the reactor and the kite are those of do-mpc's examples.
The chain, the race car and the Furuta pendulum are acados's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import root

from pcmpc_ros import Problem


@dataclass(frozen=True)
class Trial:
    statement: dict[str, Any]
    start: Sequence[float]
    steps: int
    ipopt_cost: float | None = None  # in closed loop with no noise, the rate weights included
    lead: float = 0.0  # the parameter `goal` runs from the first state to this far ahead of it
    courses: dict[str, np.ndarray] = field(default_factory=dict)  # parameters' values, by step

    @cached_property
    def problem(self) -> Problem:
        return Problem(**self.statement)

    def parameters_at(self, state: np.ndarray, step: int = 0) -> dict[str, np.ndarray]:
        stages = self.statement["horizon"] + 1
        if self.lead:
            return {"goal": state[0] + np.linspace(0, self.lead, stages)}
        return {name: course[step : step + stages] for name, course in self.courses.items()}


def weighted(values: Sequence[Any], weights: Sequence[float]) -> sp.Expr:
    return sp.Add(*(weight * value**2 for value, weight in zip(values, weights, strict=True)))


def oscillating_masses() -> Trial:
    x, force = sp.Matrix(sp.symbols("x:4")), sp.Symbol("force")
    own, other = [[0.763, 0.46], [-0.899, 0.763]], [[0.115, 0.02], [0.42, 0.115]]
    step = sp.Matrix(np.block([[np.array(own), np.array(other)], [np.array(other), np.array(own)]]))
    statement = {
        "states": x,
        "inputs": [force],
        "dynamics": step * x + sp.Matrix([0.014, 0.063, 0.221, 0.367]) * force,
        "integrator": "discrete",
        "stage_cost": x.dot(x),
        "sample_time": 0.5,
        "horizon": 7,
        "bounds": {
            force: (-0.5, 0.5),
            x[0]: (-4, 4),
            x[1]: (-10, 10),
            x[2]: (-4, 4),
            x[3]: (-10, 10),
        },
        "rate_weights": {force: 2.5e-5},
    }
    return Trial(statement, np.random.RandomState(99).uniform(-3, 3, 4), 50, 147.4523)


def cstr() -> Trial:
    """A stirred reactor with a jacket, in hours, litres and kJ."""
    feed, product, reactor, jacket, flow, heat = sp.symbols("feed product reactor jacket flow heat")
    kelvin, hour = reactor + 273.15, 0.005
    main, side = 1.287e12 * sp.exp(-9758.3 / kelvin), 9.043e9 * sp.exp(-8560 / kelvin) * feed**2
    reaction_heat = main * (11 * product - 4.2 * feed) + 41.85 * side
    to_jacket = 866.88 * (reactor - jacket)
    statement = {
        "states": [feed, product, reactor, jacket],
        "inputs": [flow, heat],
        "dynamics": [
            flow * (5.1 - feed) - main * feed - side,
            main * (feed - product) - flow * product,
            flow * (130 - reactor) + (reaction_heat - to_jacket / 10.01) / 2.811942,
            0.1 * (heat + to_jacket),
        ],
        "stage_cost": (product - 0.6) ** 2,
        "sample_time": hour,
        "horizon": 20,
        "bounds": {
            **dict.fromkeys([feed, product], (0.1, 2)),
            **dict.fromkeys([reactor, jacket], (50, 140)),
            flow: (5, 100),
            heat: (-8500, 0),
        },
        "rate_weights": {flow: 1e-5 * hour**2, heat: 2.5e-10 * hour**2},
    }
    return Trial(statement, [0.8, 0.5, 134.14, 130], 50, 0.014306)


def kite() -> Trial:
    """Pulls as hard as it can on a 400 m tether in an 11 m/s wind, and stays 100 m up."""
    zenith, azimuth, heading, steering = sp.symbols("zenith azimuth heading steering")
    wind, tether, glide = 11, 400, 6.5 - 0.028 * steering**2
    sweep = wind * glide * sp.cos(zenith) / tether
    across = -sweep * sp.sin(heading) / sp.sin(zenith)
    tension = 150 * wind**2 * sp.cos(zenith) ** 3 * (1 + glide) * sp.sqrt(1 + glide**2)
    quarter = np.pi / 2
    statement = {
        "states": [zenith, azimuth, heading],
        "inputs": [steering],
        "dynamics": [
            sweep * (sp.cos(heading) - sp.tan(zenith) / glide),
            across,
            sweep * steering + sp.cos(zenith) * across,
        ],
        "stage_cost": -1e-4 * tension,
        "terminal_cost": 0,
        "sample_time": 0.15,
        "horizon": 80,
        "bounds": {
            zenith: (0, quarter),
            azimuth: (-quarter, quarter),
            heading: (-np.pi, np.pi),
            steering: (-10, 10),
        },
        "constraints": [tether * sp.sin(zenith) * sp.cos(azimuth) >= 100],
        "rate_weights": {steering: 0.01125},
    }
    return Trial(statement, [0.6, 0.3, 0.5], 100, -3575.939)


def chain(masses: int) -> Trial:
    """Masses on springs beside a wall. The first is fixed, and the inputs move the last."""
    moving, mass = masses - 1, 0.033
    places, speeds = sp.symbols(f"p:{3 * moving}"), sp.symbols(f"v:{3 * moving - 3}")
    hand = sp.symbols("u:3")
    balls = sp.Matrix([0, 0, 0, *places]).reshape(masses, 3)
    springs = [balls[i + 1, :] - balls[i, :] for i in range(moving)]
    tensions = [spring * (1 - mass / sp.sqrt(spring.dot(spring))) / mass for spring in springs]
    falling = sp.Matrix([[0, 0, -9.81]])
    pushes = [each for i in range(1, moving) for each in tensions[i] - tensions[i - 1] + falling]
    states, dynamics = [*places, *speeds], [*speeds, *hand, *pushes]

    numeric = sp.lambdify([states, hand], dynamics)
    rest = np.zeros(len(states))
    rest[: len(places) : 3] = 6 * mass * np.arange(1, masses)
    hanging = slice(len(speeds))

    def imbalance(trial: np.ndarray) -> list[float]:
        return numeric(np.append(trial, rest[len(trial) :]), [0, 0, 0])[len(places) :]

    rest[hanging] = root(imbalance, rest[hanging]).x
    start, jerk = rest, [-1, 1, 1]
    for _ in range(1000):  # a second of the jerk, by the midpoint rule
        halfway = start + np.array(numeric(start, jerk)) / 2000
        start = start + np.array(numeric(halfway, jerk)) / 1000
    weights = np.ones(len(states))
    weights[len(speeds) : len(places)] = moving
    away = weighted([state - at for state, at in zip(states, rest, strict=True)], weights)
    statement = {
        "states": states,
        "inputs": hand,
        "dynamics": dynamics,
        "stage_cost": (away + weighted(hand, [0.01] * 3)) / 5,
        "terminal_cost": away,
        "sample_time": 0.2,
        "substeps": 2,
        "horizon": 40,
        "bounds": dict.fromkeys(hand, (-1, 1)) | dict.fromkeys(places[1::3], (-0.05, None)),
    }
    return Trial(statement, start, 30, {3: 4.647943, 5: 20.56755, 7: 50.90733}.get(masses))


# Where each stretch of the race track ends, and its curvature.
TRACK_ENDS = (
    1, 1.7850828, 2.5701656, 3.3552484, 3.8552484, 4.2477898, 4.7477898, 5.5328726, 6.0328726,
    6.8179553, 7.8179553, 8.2104967, 8.7104967,
)  # fmt: skip
TRACK_BENDS = (0, -4, 4, -4, 0, -4, 0, 4, 0, -4, 0, -4, 0)


def rounded_track(distance: sp.Expr) -> sp.Expr:
    """From the last bends of the lap before, with each change of curvature smoothed."""
    changes = list(zip(TRACK_ENDS, np.diff(TRACK_BENDS).tolist(), strict=False))
    earlier = [(at - TRACK_ENDS[-1], change) for at, change in changes[-3:]]
    steps = (change * (1 + sp.tanh((distance - at) / 0.03)) / 2 for at, change in earlier + changes)
    return TRACK_BENDS[-4] + sp.Add(*steps)


def race_car(track: Callable[[sp.Expr], sp.Expr] = rounded_track) -> Trial:
    """A model car, in the track's own coordinates."""
    states = sp.symbols("distance offset angle speed throttle steering")
    distance, offset, angle, speed, throttle, steering = states
    rates, goal = sp.symbols("throttle_rate steering_rate"), sp.Symbol("goal")
    drag = 0.006 * speed**2 + 0.011 * sp.tanh(5 * speed)
    forward, slip = (throttle * (0.28 - 0.05 * speed) - drag) / 0.043, steering / 2
    turning, bend = 15.5 * speed * steering, track(distance)
    sideways = speed * turning + forward * sp.sin(slip)
    progress = speed * sp.cos(angle + slip) / (1 - bend * offset)
    errors = (distance - goal, *states[1:])
    statement = {
        "states": states,
        "inputs": rates,
        "dynamics": [
            progress,
            speed * sp.sin(angle + slip),
            turning - bend * progress,
            forward * sp.cos(slip),
            *rates,
        ],
        "stage_cost": weighted([*errors, *rates], [0.05, *[5e-9] * 3, *[5e-4, 2.5e-3] * 2]),
        "terminal_cost": weighted(errors, [0.05, 0.1, 1e-10, 1e-10, 5e-5, 2e-5]),
        "sample_time": 0.02,
        "substeps": 3,
        "horizon": 50,
        "parameters": {goal: 0.0},
        "bounds": {
            variable: (-most, most)
            for variable, most in zip(
                (offset, throttle, steering, *rates), (0.12, 1, 0.4, 10, 2), strict=True
            )
        },
        "constraints": [side * push <= 4 for push in (forward, sideways) for side in (1, -1)],
    }
    return Trial(statement, [-2, 0, 0, 0, 0, 0], 100, 0.49821, lead=3.0)


def furuta() -> Trial:
    """A pole on a turning arm, swung up from hanging."""
    states, torque = sp.symbols("arm pole arm_rate pole_rate"), sp.Symbol("torque")
    _, pole, arm_rate, pole_rate = states
    mass, arm, reach = 0.192, 0.1035, 0.0955
    swing, shared = 7.653e-4 + mass * reach**2, mass * arm * reach
    lean, twist = sp.sin(pole), swing * sp.sin(2 * pole) * arm_rate
    inertia = sp.diag(6.1375e-4 + mass * arm**2 + swing * lean**2, swing)
    inertia[0, 1] = inertia[1, 0] = -shared * sp.cos(pole)
    on_arm = torque - 0.004 * arm_rate - twist * pole_rate - shared * lean * pole_rate**2
    on_pole = twist * arm_rate / 2 - 0.196 * swing * pole_rate + 9.81 * mass * reach * lean
    away = weighted(states, [25, 250, 0.5, 0.5])
    statement = {
        "states": states,
        "inputs": [torque],
        "dynamics": [arm_rate, pole_rate, *inertia.LUsolve(sp.Matrix([on_arm, on_pole]))],
        "stage_cost": away / 40 + 12.5 * torque**2,
        "terminal_cost": away,
        "sample_time": 0.025,
        "horizon": 14,
        "bounds": {torque: (-0.45, 0.45)},
    }
    return Trial(statement, [0, np.pi, 0, 0], 50, 404.9252)


def furuta_upright() -> Trial:
    """It must be upright and still after a second."""
    free = furuta()
    ending = {
        "horizon": 40,
        "terminal_constraints": [sp.Eq(s, 0) for s in free.statement["states"]],
    }
    return replace(free, statement=free.statement | ending, ipopt_cost=1044.006)


def forest() -> Trial:
    """A unicycle that finds its way through thirty posts."""
    states, inputs = (x, y, yaw), (speed, turn) = sp.symbols("x y yaw"), sp.symbols("speed turn")
    grid = [(row + 1, place - 2 + row % 2 / 2) for row in range(6) for place in range(5)]
    posts = 1.5 * np.array(grid) + np.random.default_rng(1).uniform(-0.2, 0.2, (len(grid), 2))
    away = (x - 10.5) ** 2 + (y - 0.5) ** 2
    statement = {
        "states": states,
        "inputs": inputs,
        "dynamics": [speed * sp.cos(yaw), speed * sp.sin(yaw), turn],
        "stage_cost": away + weighted(inputs, [1, 0.5]),
        "terminal_cost": 10 * away,
        "sample_time": 0.1,
        "horizon": 40,
        "bounds": {speed: (-0.2, 1.5), turn: (-1.5, 1.5)},
        "constraints": [(x - a) ** 2 + (y - b) ** 2 >= 0.25 for a, b in posts.round(2)],
    }
    return Trial(statement, [0, 0, 0], 110, 2941.8375)


def _one_input(states: Any, drive: sp.Symbol, away: sp.Expr, weight: float, **rest: Any) -> dict:
    return {"states": states, "inputs": [drive], "stage_cost": away + weight * drive**2, **rest}


def boiler() -> Trial:
    """In watts."""
    kelvin, power = sp.symbols("temperature power")
    heating = [(power + 2e4 * (293 - kelvin)) / 4e8]
    rest = {"dynamics": heating, "sample_time": 60, "horizon": 30, "bounds": {power: (0, 5e6)}}
    return Trial(_one_input([kelvin], power, (kelvin - 350) ** 2 / 100, 1e-14, **rest), [300], 400)


def pressure() -> Trial:
    """In pascals."""
    tank, inflow = sp.symbols("pressure inflow")
    rest = {
        "dynamics": [2e7 * inflow - 5e4 * sp.sqrt(1e-5 * tank)],
        "sample_time": 0.1,
        "horizon": 20,
    }
    rest["bounds"] = {inflow: (0, 0.02), tank: (None, 6e5)}
    return Trial(_one_input([tank], inflow, (tank - 5e5) ** 2, 1e3, **rest), [1e5], 100)


def fine_stage() -> Trial:
    """A move of a millimetre, in metres."""
    place, speed, drive = sp.symbols("position speed drive")
    rest = {"dynamics": [speed, drive / 1000], "sample_time": 0.1, "horizon": 20}
    away = (place - 0.001) ** 2 + speed**2 / 100
    return Trial(
        _one_input([place, speed], drive, away, 1e-9, bounds={drive: (-10, 10)}, **rest),
        [0, 0],
        100,
    )


_PLAIN = (
    oscillating_masses,
    cstr,
    kite,
    race_car,
    furuta,
    furuta_upright,
    boiler,
    pressure,
    fine_stage,
)
TRIALS: dict[str, Callable[[], Trial]] = {make.__name__: make for make in _PLAIN}
TRIALS |= {f"chain({masses})": partial(chain, masses) for masses in (3, 5, 7)}
