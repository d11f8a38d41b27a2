"""The optimal control problem, as the user states it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import sympy as sp

from pcmpc_ros.errors import PcmpcError, positive_number, unknown, whole_number
from pcmpc_ros.graph.node import (
    ZERO,
    Node,
    count_operations,
    ordered,
    substituted,
    variable,
    variables,
)  # fmt: skip
from pcmpc_ros.graph.translation import Translator, name_of, shown
from pcmpc_ros.problem.arguments import check_distinct, listed, mapping
from pcmpc_ros.problem.constraints import Constraint, read_constraints
from pcmpc_ros.problem.definition import Definition, Symbolic
from pcmpc_ros.problem.parameters import Limits, ParameterTable
from pcmpc_ros.problem.tree_fingerprint import tree_fingerprint

INTEGRATORS = ("rk4", "euler", "implicit", "discrete")
MAX_VARIABLES = 128
MAX_PARAMETERS = 1000
MAX_CONSTRAINTS = 500
MAX_HORIZON = 10_000
MAX_SUBSTEPS = 100
MAX_OPERATIONS = 50_000
MAX_ENTRIES = 20_000_000  # horizon * ((states + inputs)**2 + parameters + constraints)


class Problem:
    """Minimise the stage costs over the horizon, plus the terminal cost, under the dynamics.

    Args:
        states, inputs: SymPy symbols, as a list or a Matrix.
        dynamics: dx/dt for each state, per second; the next state if integrator is "discrete".
        stage_cost: paid at each of the horizon's stages, not scaled by the sample time.
        terminal_cost: paid at the last state. By default, the stage cost at the nominal input.
        sample_time: the control period in seconds.
        horizon: the number of stages.
        integrator: "rk4", "euler", "implicit" for a stiff model, or "discrete".
        substeps: integrator steps in one period.
        parameters: symbol: value, for numbers that can change without a rebuild.
        bounds: state or input: (lower, upper), with None for an open side.
        constraints: such as ``x**2 + y**2 >= 1`` or ``sp.Eq(a, b)``, at every stage.
        terminal_constraints: the same, on the last state alone.
        soft_constraints: constraint: the price of a unit of violation, at each stage.
        rate_limits: input: its largest change per second.
        rate_weights: input: the weight on its squared change per second.
        angles: states whose measurement may wrap by whole turns.
        nominal_input: input: its value at rest, as a number or in states and parameters.
        scales: state or input: its typical size, where the solver's own estimate will not do.
        outputs: name: expression, for what a sensor can measure besides a state.
        units: state, input or parameter: text for the axes of reports.
    """

    def __init__(
        self,
        *,
        states: Any,
        inputs: Any,
        dynamics: Any,
        stage_cost: Any,
        sample_time: float,
        horizon: int,
        terminal_cost: Any = None,
        integrator: str = "rk4",
        substeps: int = 1,
        parameters: Mapping[Any, Any] | None = None,
        bounds: Mapping[Any, Any] | None = None,
        constraints: Any = (),
        terminal_constraints: Any = (),
        soft_constraints: Mapping[Any, Any] | None = None,
        rate_limits: Mapping[Any, Any] | None = None,
        rate_weights: Mapping[Any, Any] | None = None,
        angles: Any = (),
        nominal_input: Mapping[Any, Any] | None = None,
        scales: Mapping[Any, float] | None = None,
        outputs: Mapping[str, Any] | None = None,
        units: Mapping[Any, str] | None = None,
    ) -> None:
        self.sample_time = positive_number("sample_time", sample_time)
        self.horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.substeps = whole_number("substeps", substeps, 1, MAX_SUBSTEPS)
        if not isinstance(integrator, str) or integrator not in INTEGRATORS:
            raise unknown("integrator", integrator, INTEGRATORS)
        if integrator == "discrete" and substeps != 1:
            raise PcmpcError("substeps must be 1 for discrete dynamics")
        self.integrator = integrator

        self.states, self.inputs = listed(states, "states"), listed(inputs, "inputs")
        parameters = mapping(parameters, "parameters")
        constraints = listed(constraints, "constraints")
        at_end = listed(terminal_constraints, "terminal_constraints")
        soft = mapping(soft_constraints, "soft_constraints")
        self._check_size(len(parameters), len(constraints) + len(at_end) + len(soft))
        self.state_names = tuple(name_of(state, "states") for state in self.states)
        self.input_names = tuple(name_of(item, "inputs") for item in self.inputs)
        # Each parameter's value and symbol. Numeric limits join them below.
        self._defaults = {name_of(key, "parameters"): value for key, value in parameters.items()}
        self._declared = dict(zip(self._defaults, parameters, strict=False))
        outputs = {str(name): value for name, value in mapping(outputs, "outputs").items()}
        check_distinct([*self.state_names, *self.input_names, *outputs], parameters)

        x = variables("x", len(self.states))
        u = variables("u", len(self.inputs))
        internal = (*x, *u, *variables("p", len(parameters)))
        declared = (*self.states, *self.inputs, *parameters)
        translate = Translator(dict(zip(declared, internal, strict=True)))

        wrapping = [self._index(a, "angles", self.state_names) for a in listed(angles, "angles")]
        nominal = self._nominal(translate, nominal_input, u)
        limits = self._limits(translate, (*x, *u), bounds, rate_limits, rate_weights)
        stage = translate(stage_cost, "stage_cost")
        at_rest = {symbol: nominal.get(index, ZERO) for index, symbol in enumerate(u)}
        symbolic = Symbolic(
            states=x,
            inputs=u,
            parameters=variables("p", len(self._defaults)),
            dynamics=self._dynamics(translate, dynamics),
            stage_cost=stage,
            terminal_cost=self._terminal_cost(translate, terminal_cost, stage, at_rest),
            constraints=tuple(_constraints(translate, x, u, constraints, at_end, soft)),
            limits=limits,
            nominal_input=nominal,
        )
        sensed = {name: translate(value, f"the output {name}") for name, value in outputs.items()}
        if (count := count_operations([*symbolic.roots(), *sensed.values()])) > MAX_OPERATIONS:
            raise PcmpcError(
                f"the problem has {count} distinct operations; the limit is {MAX_OPERATIONS}"
            )
        names = (*self.state_names, *self.input_names, *self._defaults, *outputs)
        labels = {names[i]: str(unit) for i, unit in self._indexed(units, "units", names)}
        names = names[: len(x) + len(u)]
        sizes = {
            index: positive_number(f"the scale of {names[index]}", value)
            for index, value in self._indexed(scales, "scales", names)
        }
        prices = [each.price for each in symbolic.constraints if each.price is not None]
        table = ParameterTable.declare(
            self._defaults, self._declared, limits, prices, names, len(x), self.horizon
        )
        self.parameters = MappingProxyType(table.as_dict())
        steps = (self.sample_time, self.horizon, self.integrator, self.substeps)
        as_trees = partial(tree_fingerprint, symbolic, translate, terminal_cost is None, steps)
        #: For the rest of the package. It is not public.
        self.definition = Definition(
            symbolic,
            table,
            names,
            wrapping,
            labels,
            sizes,
            steps,
            as_trees,
            sensed,
            translate.relations,
        )

    def __repr__(self) -> str:
        return (
            f"<Problem: states {', '.join(self.state_names)}; inputs {', '.join(self.input_names)};"
            f" horizon {self.horizon} x {self.sample_time:g} s>"
        )

    def _check_size(self, parameters: int, constraints: int) -> None:
        if not self.states or not self.inputs:
            raise PcmpcError("a problem needs at least one state and one input")
        size = len(self.states) + len(self.inputs)
        entries = self.horizon * (size**2 + parameters + constraints)
        for what, count, limit in (
            ("states and inputs", size, MAX_VARIABLES),
            ("parameters", parameters, MAX_PARAMETERS),
            ("constraints", constraints, MAX_CONSTRAINTS),
            ("matrix entries over the horizon", entries, MAX_ENTRIES),
        ):
            if count > limit:
                raise PcmpcError(f"the problem has {count} {what}; the limit is {limit}")

    @staticmethod
    def _index(key: Any, where: str, names: tuple[str, ...]) -> int:
        name = key if isinstance(key, str) else name_of(key, where)
        if name not in names:
            raise unknown(f"name in {where}:", name, names)
        return names.index(name)

    def _indexed(self, given: Any, where: str, names: tuple[str, ...]) -> list[tuple[int, Any]]:
        items = mapping(given, where).items()
        return sorted(((self._index(key, where, names), value) for key, value in items),
                      key=lambda item: item[0])  # fmt: skip

    def _dynamics(self, translate: Translator, dynamics: Any) -> tuple[Node, ...]:
        rows = listed(dynamics, "dynamics")
        if len(rows) != len(self.states):
            raise PcmpcError(
                f"dynamics has {len(rows)} entries, but there are {len(self.states)} states"
            )
        return tuple(
            translate(row, f"dynamics of {name}")
            for row, name in zip(rows, self.state_names, strict=True)
        )

    def _nominal(self, translate: Translator, given: Any, u: tuple) -> dict[int, Node]:
        nominal = {}
        for index, value in self._indexed(given, "nominal_input", self.input_names):
            where = f"nominal_input of {self.input_names[index]}"
            nominal[index] = translate(value, where)
            if nominal[index].depends_on(u):
                raise PcmpcError(f"{where} may hold states and parameters, but no input")
        return nominal

    def _terminal_cost(
        self, translate: Translator, given: Any, stage: Node, at_rest: dict[Node, Node]
    ) -> Node:
        if given is None:
            (cost,) = substituted([stage], at_rest)
            if not all(math.isfinite(each.value) for each in ordered([cost]) if each.is_constant):
                raise PcmpcError(
                    "stage_cost is undefined at the nominal input, so give a terminal_cost"
                )
            return cost
        cost = translate(given, "terminal_cost")
        for symbol, name in zip(at_rest, self.input_names, strict=True):
            if cost.depends_on([symbol]):
                raise PcmpcError(f"terminal_cost has the input {name!r}; the last stage has none")
        return cost

    def _limits(
        self, translate: Translator, moving: tuple, bounds: Any, rates: Any, weights: Any
    ) -> Limits:
        def tunable(name: str, value: Any) -> Node:
            expression = translate(value, name)
            if expression.depends_on(moving):
                raise PcmpcError(
                    f"{name} = {shown(value)} depends on a state or an input. "
                    "Write it in constraints"
                )
            if not expression.is_constant:
                return expression
            if name in self._defaults:
                raise PcmpcError(f"the parameter name {name!r} is taken by a limit")
            self._defaults[name] = expression.value
            return variable(f"p{len(self._defaults) - 1}")

        names = self.state_names + self.input_names
        limits = Limits({}, {}, {}, {})
        for index, pair in self._indexed(bounds, "bounds", names):
            sides = listed(pair, f"bounds of {names[index]}")
            if len(sides) != 2:
                raise PcmpcError(f"bounds of {names[index]} must be (lower, upper), not {pair!r}")
            if sides[0] not in (None, -math.inf, -sp.oo):
                limits.lower[index] = tunable(f"{names[index]}.min", sides[0])
            if sides[1] not in (None, math.inf, sp.oo):
                limits.upper[index] = tunable(f"{names[index]}.max", sides[1])
        for group, given, where, suffix in (
            (limits.rate, rates, "rate_limits", "max_rate"),
            (limits.rate_weight, weights, "rate_weights", "rate_weight"),
        ):
            for index, value in self._indexed(given, where, self.input_names):
                name = f"{self.input_names[index]}.{suffix}"
                group[len(self.states) + index] = tunable(name, value)
        return limits


def _constraints(
    translate: Translator, x: tuple, u: tuple, always: Any, at_end: Any, soft: Mapping[Any, Any]
) -> list[Constraint]:
    moving = (*x, *u)
    found = list(read_constraints(translate, always, "constraints", moving))
    for each in read_constraints(translate, at_end, "terminal_constraints", moving):
        if each.row.depends_on(u):
            raise PcmpcError("terminal_constraints has an input, but the last stage has none")
        found.append(each._replace(is_terminal=True))
    for constraint, given in soft.items():
        price = translate(given, f"the price of {shown(constraint)}")
        if price.depends_on(moving):
            raise PcmpcError(f"the price of {shown(constraint)} may hold only parameters")
        rows = read_constraints(translate, [constraint], "soft_constraints", moving)
        found += [each._replace(price=price) for each in rows]
    return found
