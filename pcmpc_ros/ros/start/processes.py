"""Runs a session's nodes as child processes, where there is no `ros2 launch`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from functools import partial

from pcmpc_ros.ros.start.parent import end_with
from pcmpc_ros.ros.start.session import Session
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.parameter_file import CONTROLLER, RECORDER, SIMULATOR, WATCHDOG

_PATIENCE = 10.0  # seconds from asking a process to end until it is killed


def _start(command: list[str]) -> subprocess.Popen:
    # A session of its own keeps Ctrl-C from it, so that the nodes can be ended in order.
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=2,  # standard output is the command's own, for its JSON
        start_new_session=True,
        preexec_fn=partial(end_with, os.getpid()),
    )


def _end(process: subprocess.Popen) -> None:
    process.send_signal(signal.SIGINT)
    try:
        process.wait(_PATIENCE)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def run_nodes(session: Session, interruption: Interruption) -> list[str]:
    """Runs until the simulator ends, a node dies or a signal comes. Returns what went wrong."""
    interruption.defer()
    arguments = ["--ros-args", "--params-file", str(session.parameter_file)]
    arguments += ["-r", f"__ns:={session.namespace}"]
    commands = {
        name: [sys.executable, "-m", "pcmpc_ros.ros.executables", name, *arguments]
        for name in session.nodes
    }
    if recorder := session.ros2_bag_command():
        commands[RECORDER] = recorder
    processes: dict[str, subprocess.Popen] = {}
    ended: list[str] = []
    try:
        for name, command in commands.items():
            processes[name] = _start(command)
        # A real plant must not lose its controller because the recorder or the watchdog died.
        vital = list(processes) if SIMULATOR in processes else [CONTROLLER]
        while not ended and not interruption.requested:
            time.sleep(0.02)
            ended = [name for name in vital if processes[name].poll() is not None]
    finally:
        # After a whole run the recorder goes first, so that the bag ends with the last step.
        first = [RECORDER] if ended == [SIMULATOR] else []
        for name in dict.fromkeys([*first, CONTROLLER, WATCHDOG, SIMULATOR, RECORDER]):
            if name in processes:
                _end(processes[name])
    # A node that is still starting has no handler yet, and dies of our own signal.
    return [
        f"{name} ended {'' if process.returncode else 'early '}with exit code {process.returncode}"
        for name, process in processes.items()
        if (name in ended and name != SIMULATOR)
        or process.returncode not in ((0,) if name in ended else (0, -signal.SIGINT))
    ]
