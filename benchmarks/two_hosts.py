"""The controller and the MuJoCo cart-pole on two hosts, and then a cut link. Needs root."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.hosts import ip, on, two_hosts
from benchmarks.nodes import running
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording
from pcmpc_ros.reports.trace import Trace

EXAMPLE = Path("examples/mujoco_cartpole")


def main() -> None:
    with two_hosts() as (brain, plant), tempfile.TemporaryDirectory() as folder:
        bag = Path(folder) / "bag"
        run = ["-m", "pcmpc_ros", "run", EXAMPLE / "cartpole.yaml", "--no-simulator", "--bag", bag]
        with running(on(plant, EXAMPLE / "driver.py")), running(on(brain, *run)):
            time.sleep(15)
            ip("-n", plant, "link", "set", "wire", "down")
            cut = time.time()
            time.sleep(3)
        recording = find_recording(Bag(bag))
        assert recording
        ticks = [recording.layout.decode(data) for data in recording.ticks()]
        summary = Trace(recording).summary()
    stopped = [tick for tick in ticks if tick.stop]
    angle = summary["last_state"]["angle"]
    print(f"Before the cut: {summary['statuses']}, with the pole at {angle:.4f} rad")
    delay = stopped[0].time / 1e9 - cut
    print(f"Safe stop ({stopped[0].stop.label}) {delay:.2f} s after it, sending {stopped[0].input}")
    sys.exit(not (delay > 0 and stopped == ticks[-len(stopped) :]))


if __name__ == "__main__":
    main()
