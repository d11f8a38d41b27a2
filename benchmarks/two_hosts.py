"""The controller and the MuJoCo cart-pole on two hosts, and then a cut link. Needs root.

The hosts are two new network namespaces, joined only to each other.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.nodes import running
from pcmpc_ros.analysis.trace import Trace
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording

EXAMPLE = Path("examples/mujoco_cartpole")
ADDRESSES = ("10.77.0.1", "10.77.0.2")


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def on(host: str, *command: object) -> list[str]:
    """The command on that host, with a name and a shared memory of its own."""
    apart = 'mount -t tmpfs none /dev/shm && hostname "$0" && exec "$@"'
    prefix = ["ip", "netns", "exec", host, "unshare", "--uts", "--mount", "sh", "-c", apart, host]
    peers = f"ROS_STATIC_PEERS={';'.join(ADDRESSES)}"
    return [*prefix, "env", peers, sys.executable, *map(str, command)]


def main() -> None:
    hosts = brain, plant = [f"pcmpc{os.getpid()}{letter}" for letter in "ab"]
    with ExitStack() as stack:
        for host in hosts:
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        ip(
            "-n",
            brain,
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "name",
            "wire",
            "netns",
            plant,
        )
        for address, host in zip(ADDRESSES, hosts, strict=True):
            ip("-n", host, "address", "add", f"{address}/24", "dev", "wire")
            for link in ("lo", "wire"):
                ip("-n", host, "link", "set", link, "up")
        time.sleep(2)  # DDS ignores for good a link that is not yet running when it starts
        bag = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "bag"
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
