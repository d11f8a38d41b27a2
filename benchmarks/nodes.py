"""Starts the nodes of a benchmark, with their traffic kept on this machine."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

LOCAL = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "78"}
CONTROLLER = [sys.executable, "-m", "pcmpc_ros.ros.executables", "pcmpc_controller", "--ros-args"]


@contextmanager
def running(command: Sequence[str]) -> Iterator[subprocess.Popen]:
    process = subprocess.Popen(command, env={**os.environ, **LOCAL})
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        finally:
            process.kill()
