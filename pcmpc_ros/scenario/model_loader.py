"""Loads a model by its shipped name, or as `module:attribute` or `file.py:attribute`."""

from __future__ import annotations

import importlib
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from pcmpc_ros import models
from pcmpc_ros.errors import PcmpcError, unknown
from pcmpc_ros.problem import Problem

SHIPPED = tuple(models.__all__)


def anchored(model: Any, folder: Path) -> Any:
    """The model, with a relative file made absolute: beside its parameter file if it is there."""
    file, _, attribute = str(model).rpartition(":")
    if not file.endswith(".py"):
        return model
    path = Path(file).expanduser()
    use_working_folder = path.exists() and not (folder / path).exists()
    return f"{(path if use_working_folder else folder / path).absolute()}:{attribute}"


def load_model(model: str) -> Problem:
    if not model:
        raise PcmpcError(f"the parameter 'model' is required. Shipped: {', '.join(SHIPPED)}")
    if model in SHIPPED:
        return getattr(models, model)()
    source, _, attribute = model.rpartition(":")
    if not source or not attribute:
        raise unknown("model", model, [*SHIPPED, "module:attribute", "file.py:attribute"])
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
