"""The time and memory that `pcmpc analyze` takes on a bag of a million ticks."""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.bags import measured, recording
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

REPORT = Path("build/long_bag.html")


def write(path: Path, name: str, ticks: int) -> None:
    """A real run with noise, over and over, and one slow solve put in."""
    scenario = Scenario(name, {"steps": 10_000, "noise": 1e-3})
    pilot, recorded = Pilot(scenario.problem, scenario.controller), []
    simulate_pilot(
        pilot, scenario.simulator, lambda tick: recorded.append((tick, pilot.controller.plan()))
    )
    with recording(path, pilot) as record:
        for sequence in range(ticks):
            tick, plan = recorded[sequence % len(recorded)]
            tick = replace(tick, sequence=sequence, time=sequence * scenario.controller.period_ns)
            record(replace(tick, solve_time=1.0) if sequence == ticks // 3 else tick, plan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="cartpole")
    parser.add_argument("--ticks", type=int, default=1_000_000)
    arguments = parser.parse_args()
    REPORT.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder) / "long"
        write(bag, arguments.scenario, arguments.ticks)
        size = (bag / "long.mcap").stat().st_size
        _, seconds, memory = measured("analyze", bag, "--html", REPORT)
    report = REPORT.stat().st_size
    print(f"{size / 1e9:.1f} GB of bag in {seconds:.1f} s and {memory:.0f} MB")
    print(f"The report is {report / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
