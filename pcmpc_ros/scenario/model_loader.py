"""Loads a model by its shipped name, from a URDF, or as `module:name` or `file.py:name`."""

from __future__ import annotations

import importlib
import runpy
import sys
import traceback
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcmpc_ros import models
from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.models._arm import URDF
from pcmpc_ros.problem import Problem
from pcmpc_ros.robots.robot import Robot
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.shared import SharedSettings

SHIPPED = tuple(models.__all__)
_SHAPING = ("model", "period", "horizon", "locked_joints")


def is_robot_file(model: str) -> bool:
    return model.lower().endswith((".urdf", ".xacro")) and ".py:" not in model


def anchored(model: Any, folder: Path) -> Any:
    """The model, with a relative file made absolute: beside its parameter file if it is there."""
    file, colon, attribute = str(model).rpartition(":")
    if is_robot_file(str(model)):
        file, colon, attribute = model, "", ""
    elif not file.endswith(".py"):
        return model
    path = Path(file).expanduser()
    use_working_folder = path.exists() and not (folder / path).exists()
    return f"{(path if use_working_folder else folder / path).absolute()}{colon}{attribute}"


def model_in(values: Mapping[str, Any]) -> Problem:
    """The model that a node's parameters ask for."""
    return load_model(parse(SharedSettings, {n: values[n] for n in _SHAPING if n in values}))


def load_model(settings: SharedSettings) -> Problem:
    model = settings.model
    if not model:
        raise PcmpcError(f"the parameter 'model' is required. Shipped: {', '.join(SHIPPED)}")
    if model == "arm" or is_robot_file(model):
        robot = Robot.from_urdf(URDF if model == "arm" else model, settings.locked_joints)
        given: dict[str, Any] = {"sample_time": settings.period, "horizon": settings.horizon}
        return robot.tracking_problem(**{name: value for name, value in given.items() if value})
    for name in ("horizon", "locked_joints"):
        if getattr(settings, name):
            warnings.warn(f"{name} is only for a URDF, so {model} ignores it", stacklevel=1)
    if model in SHIPPED:
        return getattr(models, model)()
    source, _, attribute = model.rpartition(":")
    if not source or not attribute:
        raise unknown(
            "model", model, [*SHIPPED, "module:attribute", "file.py:attribute", "file.urdf"]
        )
    try:
        names = (
            _run_file(source) if source.endswith(".py") else vars(importlib.import_module(source))
        )
        if attribute not in names:
            raise unknown("attribute", attribute, [n for n in names if not n.startswith("_")])
        problem = names[attribute]() if callable(names[attribute]) else names[attribute]
    except (Exception, SystemExit) as error:
        raise PcmpcError(f"cannot load the model {model}: {_describe(error, source)}") from error
    if not isinstance(problem, Problem):
        raise PcmpcError(f"the model {model} gives a {type(problem).__name__}, not a Problem")
    return problem


def _run_file(source: str) -> dict[str, Any]:
    path = Path(source).expanduser().absolute()
    if not path.is_file():
        raise PcmpcError("there is no such file")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import the files beside it
    return runpy.run_path(str(path))


def _describe(error: BaseException, source: str) -> str:
    cause = str(error) if isinstance(error, PcmpcError) else f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == Path(source).name]
    return f"line {lines[-1]}: {cause}" if lines else cause
