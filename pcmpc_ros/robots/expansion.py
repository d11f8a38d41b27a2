"""Runs xacro on a file, with its arguments, whether or not a ROS is sourced."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.robots.packages import as_in_sources, find_package, missing

_ABSENT = "/package-that-is-missing/"
_LONGEST_CAUSE = 400


def arguments_in(given: Mapping[str, Any] | Iterable[str] | None) -> dict[str, str]:
    """From a dictionary, or from a list of name:=value."""
    if isinstance(given, Mapping):
        return {str(n): str(v).lower() if isinstance(v, bool) else str(v) for n, v in given.items()}
    arguments = {}
    for word in [given] if isinstance(given, str) else given or ():
        name, sign, value = str(word).partition(":=")
        if not (name and sign):
            raise PcmpcError(f"a xacro argument is written name:=value, not {word!r}")
        arguments[name] = value
    return arguments


def expanded(path: Path, arguments: Mapping[str, str]) -> bytes:
    try:
        import xacro
        from xacro import substitution_args
    except ImportError:
        raise PcmpcError("install the xacro package, or give the expanded .urdf") from None
    absent, folders = list[str](), list[Path]()

    @cache
    def find(name: str) -> str:
        """Many a package is named only for a mesh, or for a simulator's settings."""
        if folder := find_package(name, path):
            folders.append(folder)
            return str(folder)
        absent.append(name)
        return _ABSENT + name

    own_path = xacro.abs_filename_spec
    xacro.abs_filename_spec = lambda name: str(as_in_sources(Path(own_path(name)), folders))
    # xacro has no public way to say where packages are.
    names = vars(substitution_args)
    own, names["_eval_find"] = names["_eval_find"], find
    try:
        text = xacro.process_file(str(path), mappings=dict(arguments)).toxml()
    except Exception as error:  # it runs the file's own Python expressions
        raise PcmpcError(f"xacro cannot expand it: {_cause(error, absent)}") from None
    finally:
        names["_eval_find"], xacro.abs_filename_spec = own, own_path
    sources = "".join(Path(f).read_text(errors="replace") for f in (path, *xacro.all_includes))
    for name in (name for name in arguments if name not in sources):
        warnings.warn(f"{path} has no xacro argument {name!r}", stacklevel=1)
    return text.encode()


def _cause(error: Exception, absent: list[str]) -> str:
    text = " ".join(str(error).split())
    if needed := [name for name in absent if _ABSENT + name in text]:
        return missing(needed[0])
    if found := re.search(r"Undefined substitution argument (\w+)", text):
        return f"it needs the xacro argument {found[1]!r}. Give it as {found[1]}:=value"
    return f"{text[:_LONGEST_CAUSE]}. If it needs arguments, give them as name:=value"
