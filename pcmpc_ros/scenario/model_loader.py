"""Loads a model by its shipped name, from a URDF, or as `module:name` or `file.py:name`."""

from __future__ import annotations

import importlib
import re
import runpy
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pcmpc_ros import models
from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.models._arm import URDF
from pcmpc_ros.problem import Problem
from pcmpc_ros.robots.expansion import arguments_in
from pcmpc_ros.robots.obstacles import Obstacles
from pcmpc_ros.robots.packages import is_package_path
from pcmpc_ros.robots.robot import Robot
from pcmpc_ros.robots.xml_file import parsed
from pcmpc_ros.settings.declaration import parse
from pcmpc_ros.settings.quantities import interface_asked_by
from pcmpc_ros.settings.shared import SharedSettings

SHIPPED = tuple(models.__all__)
Listen = Callable[[str], str]  # gives the URDF that is latched on a topic
_OF_A_URDF: tuple[str, ...] = ("horizon", "locked_joints", "xacro_arguments", "joint_limits_file")
_OF_A_URDF += ("tool_link", "spheres", "planes")
_SHAPING = ("model", "period", "command_interface", "command_type", *_OF_A_URDF)


def is_robot_file(model: str) -> bool:
    return model.lower().endswith((".urdf", ".xacro")) and ".py:" not in model


def is_topic(model: Any) -> bool:
    return bool(re.fullmatch(r"(/?\w+/)*/?robot_description", str(model), re.ASCII))


def is_robot(model: Any) -> bool:
    return model == "arm" or is_topic(model) or is_robot_file(str(model))


def anchored_file(file: Any, folder: Path) -> Any:
    """A relative file made absolute: beside its parameter file if it is there."""
    if not isinstance(file, str) or is_package_path(file):
        return file
    path = Path(file).expanduser()
    use_working_folder = path.exists() and not (folder / path).exists()
    return str((path if use_working_folder else folder / path).absolute())


def anchored(model: Any, folder: Path) -> Any:
    """The model, with its file anchored likewise."""
    if is_robot_file(str(model)):
        return anchored_file(model, folder)
    file, colon, attribute = str(model).rpartition(":")
    return f"{anchored_file(file, folder)}{colon}{attribute}" if file.endswith(".py") else model


def model_in(values: Mapping[str, Any], listen: Listen | None = None) -> Problem:
    """The model that a node's parameters ask for."""
    shaping = {name: values[name] for name in _SHAPING if name in values}
    return load_model(parse(SharedSettings, shaping), listen)


def load_robot(settings: SharedSettings, listen: Listen | None = None) -> Robot:
    model, locked, limits = settings.model, settings.locked_joints, settings.joint_limits_file
    if not is_topic(model):
        arguments = arguments_in(settings.xacro_arguments)
        return Robot.from_urdf(URDF if model == "arm" else model, locked, arguments, limits)
    if listen is None:
        raise PcmpcError(f"the model is on the topic {model}, which cannot be read here")
    text = listen(model)
    try:
        urdf = parsed(text.encode())
    except PcmpcError as error:
        raise PcmpcError(f"{model}: {error}") from None
    return Robot(urdf, locked, limits, model)


def load_model(settings: SharedSettings, listen: Listen | None = None) -> Problem:
    model = settings.model
    if not model:
        raise PcmpcError(f"the parameter 'model' is required. Shipped: {', '.join(SHIPPED)}")
    if is_robot(model):
        interface = interface_asked_by(settings.command_interface, settings.command_type)
        given: dict[str, Any] = {"sample_time": settings.period, "horizon": settings.horizon}
        stated = {name: value for name, value in given.items() if value}
        stated |= {
            "tool": settings.tool_link,
            "obstacles": Obstacles(settings.spheres, settings.planes),
        }
        return load_robot(settings, listen).problem_for(interface=interface, **stated)
    for name in _OF_A_URDF:
        if getattr(settings, name):
            warnings.warn(f"{name} is only for a URDF, so {model} ignores it", stacklevel=1)
    if model in SHIPPED:
        return getattr(models, model)()
    source, _, attribute = model.rpartition(":")
    if not source or not attribute:
        forms = ["module:attribute", "file.py:attribute", "file.urdf", "robot_description"]
        raise unknown("model", model, [*SHIPPED, *forms])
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
