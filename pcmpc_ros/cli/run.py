"""pcmpc run."""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import closing
from typing import Any

from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import first_and_last, summary_rows, tables
from pcmpc_ros.ros.executables import require_ros
from pcmpc_ros.ros.start.processes import run_nodes
from pcmpc_ros.ros.start.session import Session, new_bag_name
from pcmpc_ros.ros.start.signals import Interruption
from pcmpc_ros.scenario.scenario import Scenario, read_assignments


def run(arguments: Namespace) -> tuple[dict[str, Any], str]:
    if arguments.bag and arguments.no_record:
        raise PcmpcError("give --bag or --no-record, not both")
    scenario = Scenario(arguments.scenario, read_assignments(arguments.set), arguments.namespace)
    require_ros()
    bag = None if arguments.no_record else arguments.bag or new_bag_name(scenario)
    interruption = Interruption()
    with closing(
        Session(
            scenario,
            bag,
            arguments.namespace,
            not arguments.no_simulator,
            not arguments.no_watchdog,
        )
    ) as session:
        if bag:
            print(f"recording to {bag}", file=sys.stderr)
        if failures := run_nodes(session, interruption):
            raise PcmpcError("; ".join(failures))
    if not bag or interruption.requested:
        return {"bag": bag and str(bag)}, f"Stopped. The bag is {bag}" if bag else "Ended"
    recording = find_recording(Bag(session.bag or bag))
    if recording is None:
        raise PcmpcError(f"the run ended, but {bag} holds no record of the controller")
    summary = {**Trace(recording).summary(), "bag": str(bag)}
    states = first_and_last(summary, recording.description["units"])
    return summary, tables(summary_rows(summary), states)
