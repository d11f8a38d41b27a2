"""Problems and small tools that several tests use."""

import json
import re
from functools import cache
from pathlib import Path

import pytest
import sympy as sp

from pcmpc_ros import Problem, models
from pcmpc_ros.cli.main import main

# At rest the friction model is stiff, and rightly says so.
stiff_at_rest = pytest.mark.filterwarnings("ignore:the euler step of 0.2 s is unstable")
ROOT = Path(__file__).parent.parent
x, v, u, goal = sp.symbols("x v u goal")

# The exact closed loops' inputs at some steps, from an independent dense Newton solver.
FRICTION_INPUTS = {
    0: -0.357546047151,
    1: 0.338953569303,
    2: -0.50452535119,
    3: -0.054067859458,
    4: -0.00570812595053,
    199: 0.0,
}
HICKS_INPUTS = {
    0: 0.678377419659,
    1: 0.679993301927,
    3: 0.679885678378,
    6: 0.674455730307,
    39: 0.619926474881,
}


@cache
def shipped(name):
    return getattr(models, name)()


def mass(**changes):
    """A unit mass that is pushed towards `goal`."""
    arguments = {
        "states": [x, v],
        "inputs": [u],
        "dynamics": [v, u],
        "stage_cost": 10 * (x - goal) ** 2 + v**2 + u**2 / 10,
        "sample_time": 0.1,
        "horizon": 15,
        "parameters": {goal: 0.0},
    }
    return Problem(**{**arguments, **changes})


def pendulum(**changes):
    return mass(**{"dynamics": [v, u - 9.81 * sp.sin(x)], **changes})


class Command:
    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        """The exit code, standard output, and standard error less the news of a slow build."""
        code = main([str(each) for each in arguments])
        out, err = self._capsys.readouterr()
        return code, out, re.sub(r"(?m)^building the model, .*\n", "", err)

    def json(self, *arguments):
        code, out, err = self(*arguments, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=_not_json)

    def error(self, *arguments):
        code, out, err = self(*arguments)
        assert (code, out) == (1, "")
        assert len(err.splitlines()) == 1, err
        return err


def _not_json(constant):
    raise AssertionError(f"{constant} is not JSON")
