"""Friction and Hicks over DDS, again and again with every core busy, against `simulate`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.nodes import LOCAL
from pcmpc_ros.bags.cdr import decode_numbers
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

SPIN = "import time\nend = time.monotonic() + 3600\nwhile time.monotonic() < end: pass"


def difference(name: str, expected: np.ndarray, speed: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        bag, environment = Path(folder) / "bag", {**os.environ, **LOCAL}
        command = [sys.executable, "-m", "pcmpc_ros", "run", name, "--bag", str(bag), *speed]
        subprocess.run(command, env=environment, capture_output=True, check=True, timeout=300)
        messages = Bag(bag).messages(lambda topic, _: topic == "/command")
        commands = np.array([decode_numbers(data) for _, _, data in messages])
    return float(np.abs(commands - expected).max()) if len(commands) == len(expected) else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs, worst = parser.parse_args().runs, 0.0
    with ExitStack() as stack:
        for _ in range(os.cpu_count() or 1):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", SPIN])).kill)
        for name in ("friction", "hicks"):
            scenario = Scenario(name)
            expected = simulate_pilot(
                Pilot(scenario.problem, scenario.controller), scenario.simulator
            )
            # Every other run goes as fast as it can, which gives races their best chance.
            speeds = [["--set", "speed=0"] * (run % 2) for run in range(runs)]
            found = np.array([difference(name, expected.inputs, speed) for speed in speeds])
            print(f"{name}: {(found <= 1e-9).sum()} of {runs} match; at worst {found.max():g} off")
            worst = max(worst, found.max())
    sys.exit(int(worst > 1e-9))


if __name__ == "__main__":
    main()
