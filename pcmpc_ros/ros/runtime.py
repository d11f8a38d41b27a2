"""Starts rclpy for one node. The watchdog uses it too, so it must not import SymPy."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import rclpy
from rclpy.signals import SignalHandlerOptions

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.scenario.parameter_file import ParameterFile

START_PATIENCE = 30.0  # seconds that a run waits for its recorder or its watchdog


@contextmanager
def ros_running() -> Iterator[list[ParameterFile]]:
    """Yields the command line's parameter files, and says why if rcl refuses one."""
    paths = [path for flag, path in pairwise(sys.argv) if flag == "--params-file"]
    files = [ParameterFile(Path(path)) for path in paths]
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        fault = next(filter(None, (file.first_fault() for file in files)), "")
        raise PcmpcError(fault or f"ROS refused its arguments: {error}") from None
    try:
        yield files
    finally:
        rclpy.try_shutdown()
