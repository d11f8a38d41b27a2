"""Prediction-correction model predictive control, for ROS 2 and without it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pcmpc_ros.errors import PcmpcError

if TYPE_CHECKING:
    from pcmpc_ros import models
    from pcmpc_ros.estimator.estimator import Estimator
    from pcmpc_ros.graph.tables import lookup
    from pcmpc_ros.problem import Problem
    from pcmpc_ros.robots.robot import Robot
    from pcmpc_ros.simulation.closed_loop import simulate
    from pcmpc_ros.solver.controller import Controller

__version__ = "0.3.0"
__all__ = [
    "Controller",
    "Estimator",
    "PcmpcError",
    "Problem",
    "Robot",
    "lookup",
    "models",
    "simulate",
]

_HOMES = {
    "Controller": "solver.controller",
    "Estimator": "estimator.estimator",
    "Problem": "problem",
    "Robot": "robots.robot",
    "lookup": "graph.tables",
    "simulate": "simulation.closed_loop",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that an executable can handle Ctrl-C before SymPy loads.
    if name == "models":
        return importlib.import_module("pcmpc_ros.models")
    if name in _HOMES:
        return getattr(importlib.import_module(f"pcmpc_ros.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pcmpc_ros' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
