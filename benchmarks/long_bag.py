"""The time and memory that `pcmpc analyze` takes on a bag of a million ticks."""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.bags.writer import open_bag
from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import encode_plan
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

ARRAY, TEXT = "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"


def write(path: Path, name: str, ticks: int) -> None:
    """A real run with noise, and one slow solve put in. Ticks come with states and commands."""
    scenario, store = Scenario(name, {"steps": 10_000, "noise": 1e-3}), typestore()
    pilot, writer, recorded = Pilot(scenario.problem, scenario.controller), open_bag(path), []
    simulate_pilot(
        pilot, scenario.simulator, lambda tick: recorded.append((tick, pilot.controller.plan()))
    )
    info = store.types[TEXT](json.dumps(describe(scenario.problem, scenario.controller, "c")))
    writer.add_topic("/pcmpc_controller/info", TEXT)
    writer.write("/pcmpc_controller/info", 0, store.serialize_cdr(info, TEXT))
    topics = ("/state", "/command", "/pcmpc_controller/tick", "/pcmpc_controller/prediction")
    for topic in topics:
        writer.add_topic(topic, ARRAY)
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    for sequence in range(ticks):
        tick, plan = recorded[sequence % len(recorded)]  # the run, over and over
        tick.sequence, tick.time = sequence, sequence * scenario.controller.period_ns
        solve_time, tick.solve_time = (
            tick.solve_time,
            1.0 if sequence == ticks // 3 else tick.solve_time,
        )
        contents = (tick.measured, tick.input, tick.encode(), encode_plan(tick, *plan))
        tick.solve_time = solve_time
        for topic, data in zip(topics, contents, strict=True):
            writer.write(
                topic,
                tick.time,
                store.serialize_cdr(store.types[ARRAY](layout, np.array(data)), ARRAY),
            )
    writer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="cartpole")
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument("--html", type=Path, default=Path("build/long_bag.html"))
    arguments = parser.parse_args()
    arguments.html.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder) / "long"
        write(bag, arguments.scenario, arguments.ticks)
        size, began = (bag / "long.mcap").stat().st_size, time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "pcmpc_ros", "analyze", bag, "--html", arguments.html],
            check=True,
        )
    seconds, memory = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
    )
    report = arguments.html.stat().st_size
    print(f"{size / 1e9:.1f} GB of bag in {seconds:.1f} s and {memory / 1e3:.0f} MB")
    print(f"The report is {report / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
