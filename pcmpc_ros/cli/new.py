"""pcmpc new."""

from __future__ import annotations

import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from pcmpc_ros.cli.new_arm import NewArm
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.reports.wording import printable

_OF_AN_ARM = ("xacro_arguments", "interface", "lock", "joint_limits", "tool")
_TEMPLATES = Path(__file__).parent / "template"


def new(arguments: Namespace) -> tuple[dict[str, Any], str]:
    folder = Path(arguments.name)
    if not re.fullmatch(r"[A-Za-z][\w-]*", folder.name, re.ASCII):
        raise PcmpcError(f"the name {folder.name!r} must be a letter, then letters, digits, _ or -")
    if folder.exists():
        raise PcmpcError(f"{folder} exists already. Choose a new name")
    words = {"NAME": folder.name}
    templates = {".py": "NAME.py", ".yaml": "NAME.yaml", ".launch.py": "NAME.launch.py"}
    first_is, move, choices = "a pendulum to replace with your plant", "", dict[str, Any]()
    notes: list[str] = []
    if arguments.urdf:
        arm = NewArm(arguments, folder)
        words |= arm.words()
        templates = {
            "_controllers.yaml": "NAME_controllers.yaml",
            ".yaml": "ARM.yaml",
            ".launch.py": "NAME.launch.py",
        }
        first_is = "for ros2_control, and the controller's own files"
        move, notes = f" --set {shlex.quote(printable(arm.first_move()))}", arm.notes
        choices = {"interface": arm.interface, "locked_joints": arm.locked, "notes": notes}
    elif any(getattr(arguments, name) for name in _OF_AN_ARM):
        raise PcmpcError("those options are for an arm, so give --urdf too")
    folder.mkdir(parents=True)
    files = [folder / f"{folder.name}{ending}" for ending in templates]
    for file, template in zip(files, templates.values(), strict=True):
        text = (_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")
        file.write_text(re.sub("@([A-Z]+)@", lambda found: words[found[1]], text), encoding="utf-8")
    first, parameters, launch = (shlex.quote(str(file)) for file in files)
    lines = [
        *map(printable, notes),
        f"Wrote {first}, {first_is}. Try it:",
        f"  pcmpc simulate {parameters}{move}",
        f"  pcmpc run {parameters}",
        f"  ros2 launch {launch}",
    ]
    return {"files": [str(file) for file in files], **choices}, "\n".join(lines)
