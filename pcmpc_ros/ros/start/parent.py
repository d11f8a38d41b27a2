"""Ends a process with the one that started it. As a program, it does so for another command."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import sys
from itertools import pairwise
from pathlib import Path

VARIABLE = "PCMPC_PARENT"  # the id of the process that supervises this one
DEAF = "PCMPC_DEAF"  # if it is set, the command never gets SIGINT
_PR_SET_PDEATHSIG = 1


def end_with(parent: int) -> None:
    """Asks for SIGTERM when the parent ends, however it does."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:  # it has already
        os.kill(os.getpid(), signal.SIGTERM)


def end_with_launcher() -> None:
    """On SIGTERM, `ros2 launch` and `ros2 run` exit and leave their children running."""
    if (named := os.environ.pop(VARIABLE, "")).isdecimal():
        parent = os.getppid()
        # A prefix such as a debugger may stand between us and a launcher that still lives.
        return end_with(parent if Path(f"/proc/{named}").exists() else int(named))
    with contextlib.suppress(OSError):
        parent = os.getppid()
        words = Path(f"/proc/{parent}/cmdline").read_text(errors="replace").split("\0")
        if any(Path(a).name == "ros2" and b in ("launch", "run") for a, b in pairwise(words[:4])):
            end_with(parent)


if __name__ == "__main__":
    end_with_launcher()
    if os.environ.pop(DEAF, ""):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    os.execvp(sys.argv[1], sys.argv[1:])
