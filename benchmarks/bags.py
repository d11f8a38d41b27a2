"""Writes simulated runs as bags, and measures a command that reads one."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.bags.writer import open_bag
from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import Tick, encode_plan

ARRAY, TEXT = "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"
TOPICS = ("/state", "/command", "/pcmpc_controller/tick", "/pcmpc_controller/prediction")


@contextmanager
def recording(path: Path, pilot: Pilot) -> Iterator[Any]:
    """Yields a function of a tick and its plan. Ticks come with states and commands."""
    store = typestore()
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)

    def record(tick: Tick, plan: tuple | None = None) -> None:
        contents = [tick.measured, tick.input, tick.encode()]
        if pilot.controller.has_plan:
            contents.append(encode_plan(tick, *(plan or pilot.controller.plan())))
        for topic, data in zip(TOPICS, contents, strict=False):
            message = store.types[ARRAY](layout, np.array(data))
            writer.write(topic, tick.time, store.serialize_cdr(message, ARRAY))

    with closing(open_bag(path)) as writer:
        info = store.types[TEXT](json.dumps(describe(pilot.problem, pilot.settings, "c")))
        writer.add_topic("/pcmpc_controller/info", TEXT)
        writer.write("/pcmpc_controller/info", 0, store.serialize_cdr(info, TEXT))
        for topic in TOPICS:
            writer.add_topic(topic, ARRAY)
        yield record


def measured(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """Runs pcmpc. Returns its JSON, its seconds and its megabytes."""
    command = [sys.executable, "-m", "pcmpc_ros", *map(str, arguments), "--json"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed, (_, _, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    return json.loads(printed), time.perf_counter() - began, usage.ru_maxrss / 1e3
