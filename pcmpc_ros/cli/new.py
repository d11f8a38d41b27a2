"""pcmpc new."""

from __future__ import annotations

import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.reports.wording import printable
from pcmpc_ros.robots.robot import Robot
from pcmpc_ros.scenario.model_loader import is_robot_file
from pcmpc_ros.scenario.parameter_file import as_yaml

_TEMPLATES = Path(__file__).parent / "template"


def new(arguments: Namespace) -> tuple[dict[str, Any], str]:
    folder = Path(arguments.name)
    if not re.fullmatch(r"[A-Za-z][\w-]*", folder.name, re.ASCII):
        raise PcmpcError(f"the name {folder.name!r} must be a letter, then letters, digits, _ or -")
    if folder.exists():
        raise PcmpcError(f"{folder} exists already. Choose a new name")
    words = {"NAME": folder.name}
    templates = {".py": "NAME.py", ".yaml": "NAME.yaml", ".launch.py": "NAME.launch.py"}
    first_is, move = "a pendulum to replace with your plant", ""
    if arguments.urdf:
        words |= _robot_words(arguments.urdf)
        templates = {
            "_controllers.yaml": "NAME_controllers.yaml",
            ".yaml": "ARM.yaml",
            ".launch.py": "NAME.launch.py",
        }
        first_is = "for ros2_control, and the controller's own files"
        move = f" --set {shlex.quote(printable(yaml.safe_load(words['JOINTS'])[0]) + '.goal=0.1')}"
    folder.mkdir(parents=True)
    files = [folder / f"{folder.name}{ending}" for ending in templates]
    for file, template in zip(files, templates.values(), strict=True):
        text = (_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")
        file.write_text(re.sub("@([A-Z]+)@", lambda found: words[found[1]], text), encoding="utf-8")
    first, parameters, launch = (shlex.quote(str(file)) for file in files)
    lines = [
        f"Wrote {first}, {first_is}. Try it:",
        f"  pcmpc simulate {parameters}{move}",
        f"  pcmpc run {parameters}",
        f"  ros2 launch {launch}",
    ]
    return {"files": [str(file) for file in files]}, "\n".join(lines)


def _robot_words(urdf: Path) -> dict[str, str]:
    """The file stays where it is, since what it includes is found from there."""
    if not is_robot_file(str(urdf)):
        raise PcmpcError(f"the name of {urdf} must end in .urdf or .xacro")
    joints = Robot.from_urdf(urdf).joint_names
    values = {
        "MODEL": str(urdf.expanduser().absolute()),
        "JOINTS": joints,
        "POSITIONS": [f"{joint}.position" for joint in joints],
    }
    return {word: as_yaml(value) for word, value in values.items()}
