"""Finds a ROS package's folder: in a sourced workspace, or else in the sources around a file."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pcmpc_ros.errors import PcmpcError

_SCHEME = "package://"
_MOST_UP, _MOST_DOWN, _MOST_FOLDERS = 8, 4, 20_000  # so that no search walks a whole disk
_NAME = re.compile(rb"<name>\s*([^<\s]+)\s*</name>")


def find_package(name: str, near: Path) -> Path | None:
    for prefix in _folders_in("AMENT_PREFIX_PATH"):
        if (prefix / "share/ament_index/resource_index/packages" / name).is_file():
            return prefix / "share" / name
    seen: set[Path] = set()
    for top in (*_folders_in("ROS_PACKAGE_PATH"), *_surroundings(near.absolute())):
        for folder in _folders_below(top, seen):
            if _package_in(folder) == name:
                return folder
    return next((each for each in near.absolute().parents if each.name == name), None)


def is_package_path(text: str) -> bool:
    return text.startswith(_SCHEME)


def file_named(text: str) -> Path:
    """For a path, or for package://NAME/FILE."""
    if not is_package_path(text):
        return Path(text).expanduser()
    name, _, inside = text.removeprefix(_SCHEME).partition("/")
    if folder := find_package(name, Path.cwd() / name):
        return as_in_sources(folder / inside, [folder])
    raise PcmpcError(missing(name))


def as_in_sources(file: Path, packages: Iterable[Path]) -> Path:
    """A package may install its files from a folder further down."""
    for package in () if file.exists() else packages:
        if file.is_relative_to(package):
            inside = file.relative_to(package)
            found = [each / inside for each in package.glob("*/") if (each / inside).exists()]
            if len(found) == 1:
                return found[0]
    return file


def as_package_path(file: Path) -> str | None:
    """For a file that a sourced workspace has installed."""
    for prefix in _folders_in("AMENT_PREFIX_PATH"):
        if file.absolute().is_relative_to(prefix / "share"):
            return _SCHEME + file.absolute().relative_to(prefix / "share").as_posix()
    return None


def missing(name: str) -> str:
    return (
        f"the package {name!r} is in no sourced workspace, and not in a folder nearby. "
        "Source it, or name its folder in ROS_PACKAGE_PATH"
    )


def _folders_in(variable: str) -> list[Path]:
    return [Path(each) for each in os.environ.get(variable, "").split(os.pathsep) if each]


def _surroundings(file: Path) -> Iterator[Path]:
    """A xacro runs code, so no folder is searched that all users share."""
    for folder in list(file.parents)[:-1][:_MOST_UP]:
        with suppress(OSError):
            if folder.stat().st_mode & stat.S_ISVTX:
                return
            yield folder
        if folder == Path.home():
            return


def _folders_below(top: Path, seen: set[Path]) -> Iterator[Path]:
    """The nearest first. It enters no package, and nothing that colcon passes over."""
    level = [top]
    for _ in range(_MOST_DOWN + 1):
        below = []
        for folder in level:
            if folder in seen or len(seen) > _MOST_FOLDERS:
                continue
            seen.add(folder)
            yield folder
            with suppress(OSError):
                inside = sorted(folder.iterdir())
                if not {"package.xml", "COLCON_IGNORE"} & {each.name for each in inside}:
                    below += [e for e in inside if not e.name.startswith(".") and e.is_dir()]
        level = below


def _package_in(folder: Path) -> str:
    try:
        found = _NAME.search((folder / "package.xml").read_bytes())
    except OSError:
        return ""
    return found[1].decode(errors="replace") if found else ""
