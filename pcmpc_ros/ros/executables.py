"""The entry points of the nodes. They import little, so that Ctrl-C is quiet from the start."""

from __future__ import annotations

import importlib
import importlib.util
import os
import signal
import sys
import warnings

from pcmpc_ros.errors import PcmpcError, missing_package, one_line_warning
from pcmpc_ros.ros.start.parent import end_with_launcher
from pcmpc_ros.ros.start.signals import Interruption


def require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise PcmpcError(
            'ROS 2 is missing. Source one, or install its wheels with: pip install ".[ros]"'
        )


def _run(role: str) -> int:
    interruption = Interruption()
    # The matrices are small: BLAS threads would only compete with the control loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.formatwarning = one_line_warning
    try:
        end_with_launcher()
        require_ros()
        folder = "control" if role == "controller" else "helpers"
        return importlib.import_module(f"pcmpc_ros.ros.{folder}.{role}_node").main(interruption)
    except (Exception, KeyboardInterrupt) as error:
        if interruption.during_startup:  # an interrupted import can raise anything
            return 0
        if not isinstance(error, (PcmpcError, ImportError)):
            raise
        cause = missing_package(error) if isinstance(error, ImportError) else error
        print(f"pcmpc_{role}: error: {cause}", file=sys.stderr)
        return 1
    finally:
        for number in Interruption.SIGNALS:
            signal.signal(number, signal.SIG_IGN)


def controller() -> int:
    return _run("controller")


def simulator() -> int:
    return _run("simulator")


def recorder() -> int:
    return _run("recorder")


def watchdog() -> int:
    return _run("watchdog")


if __name__ == "__main__":
    sys.exit(_run(sys.argv.pop(1).removeprefix("pcmpc_")))
