"""pcmpc new."""

from __future__ import annotations

import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from pcmpc_ros.errors import PcmpcError

_TEMPLATES = Path(__file__).parent / "template"


def new(arguments: Namespace) -> tuple[dict[str, Any], str]:
    folder = Path(arguments.name)
    if not re.fullmatch(r"[A-Za-z][\w-]*", folder.name, re.ASCII):
        raise PcmpcError(f"the name {folder.name!r} must be a letter, then letters, digits, _ or -")
    if folder.exists():
        raise PcmpcError(f"{folder} exists already. Choose a new name")
    folder.mkdir(parents=True)
    files = []
    for ending in (".py", ".yaml", ".launch.py"):
        files.append(folder / f"{folder.name}{ending}")
        text = (_TEMPLATES / f"NAME{ending}.in").read_text(encoding="utf-8")
        files[-1].write_text(text.replace("@NAME@", folder.name), encoding="utf-8")
    model, parameters, launch = (shlex.quote(str(file)) for file in files)
    lines = [
        f"Wrote {model}, a pendulum to replace with your plant. Try it:",
        f"  pcmpc simulate {parameters}",
        f"  pcmpc run {parameters}",
        f"  ros2 launch {launch}",
    ]
    return {"files": [str(file) for file in files]}, "\n".join(lines)
