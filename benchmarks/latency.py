"""The cart-pole over DDS: our node, beside ones that only echo."""

from __future__ import annotations

import argparse
import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.nodes import CONTROLLER, LOCAL, running
from pcmpc_ros import models
from pcmpc_ros.backends.motion import Motion
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.scenario import shipped_file

RUNS = {"arrival": ("state", 0.002), "arrival_1kHz": ("state", 0.001), "timer": ("timer", 0.002)}
ECHOES = {"echo": "standard", "events_echo": "events"}
NODES = ("ours", *ECHOES)
PATIENCE = 0.1  # seconds after which a state counts as unanswered
TURNS = {"state": 0.5, "timer": 5.0}  # seconds. A timer's are long, as each begins with a flush
HEAD = [
    "Node",
    "Hz",
    "State to command (µs)",
    "Jitter (µs)",
    "Long gaps",
    "Overruns",
    "Memory (MB)",
]


class Driver:
    """Simulates a balancing pole with a noisy sensor, and times each answer."""

    def __init__(self, name: str, on_timer: bool, period: float, process: subprocess.Popen) -> None:
        self._name, self._on_timer, self._process = name, on_timer, process
        self._period = period
        self.node = node = rclpy.create_node("driver", namespace=name)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._states = node.create_publisher(JointState, "state", 10)
        node.create_subscription(Float64MultiArray, "command", self._on_command, 100)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 1)
        self._problem = models.cartpole()
        self._model, self._random = Motion(self._problem), np.random.default_rng(0)
        self._state, self._force = np.array([0.0, 0.02, 0.0, 0.0]), np.zeros(1)
        self._asked, self._last_answer, self._overruns = 0.0, 0.0, "-"
        self.latencies, self._gaps = list[float](), list[float]()
        while not self._states.get_subscription_count():
            self._executor.spin_once(timeout_sec=0.1)
        self.drive(2.0)  # to warm up
        self.latencies, self._gaps, self._first_memory = [], [], self._memory()

    def _on_command(self, message: Any) -> None:
        now, self._force = perf_counter(), np.array(message.data)
        for series, since in ((self.latencies, self._asked), (self._gaps, self._last_answer)):
            if since:
                series.append(now - since)
        self._asked, self._last_answer = 0.0, now

    def _on_report(self, message: Any) -> None:
        if message.status[0].name.startswith(f"/{self._name}/"):
            self._overruns = {each.key: each.value for each in message.status[0].values}["overruns"]

    def _memory(self) -> float:
        pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def drive(self, seconds: float) -> None:
        start, values = perf_counter(), self._problem.definition.table.values[:, 0]
        message, self._last_answer = JointState(name=["cart", "pole"]), 0.0
        share = self._period / self._problem.sample_time
        for step in range(round(seconds / self._period)):
            self._state = self._model.advance(self._state, self._force, values, share)
            measured = (self._state + 1e-3 * self._random.standard_normal(4)).tolist()
            message.position, message.velocity = measured[:2], measured[2:]
            message.header.stamp = self.node.get_clock().now().to_msg()
            self._asked = asked = perf_counter()
            self._states.publish(message)
            # One question at a time, so that a late answer is never taken for the next one's.
            while self._asked and not self._on_timer and perf_counter() < asked + PATIENCE:
                self._executor.spin_once(timeout_sec=self._period)
            if self._asked and self._process.poll() is not None:
                raise SystemExit(f"the node {self._name} has ended")
            while (left := start + (step + 1) * self._period - perf_counter()) > 0:
                self._executor.spin_once(timeout_sec=left)

    def take_turn(self, seconds: float) -> None:
        if self._on_timer:
            kept = len(self.latencies), len(self._gaps)
            self.drive(0.3)  # it has ticked on, so first take what has piled up
            del self.latencies[kept[0] :], self._gaps[kept[1] :]
        self.drive(seconds)
        self._last_memory = self._memory()

    def figures(self) -> np.ndarray:
        return np.array([*np.percentile(self.latencies, [50, 99]), 1 / np.mean(self._gaps)])

    def row(self, title: str) -> list[str]:
        gaps = np.array(self._gaps)
        times = (
            np.percentile(t, [50, 99, 100]) for t in (self.latencies, np.abs(gaps - self._period))
        )
        spreads = [" / ".join(f"{1e6 * time:.0f}" for time in each) for each in times]
        long = (gaps > 1.5 * self._period).sum()
        memory = f"{self._first_memory:.1f} to {self._last_memory:.1f}"
        return [title, f"{1 / gaps.mean():.1f}", *spreads, str(long), self._overruns, memory]


@contextmanager
def driven(name: str, trigger: str, period: float) -> Iterator[Driver]:
    if name in ECHOES:
        command = [sys.executable, "-m", "benchmarks.echo", trigger, str(period), ECHOES[name]]
        command.append("--ros-args")
    else:
        command = [*CONTROLLER, "--params-file", str(shipped_file("cartpole"))]
        for value in (
            f"period:={period}",
            "method:=pc",
            f"trigger:={trigger}",
            "state_timeout:=30",
        ):
            command += ["-p", value]
    with running([*command, "-r", f"__ns:=/{name}", "--log-level", "error"]) as process:
        driver = Driver(name, trigger == "timer", period, process)
        gc.freeze()
        yield driver
        driver.node.destroy_node()


def in_turns(run: str, seconds: float) -> dict[str, Driver]:
    """A machine's speed drifts, so the nodes take short turns."""
    with ExitStack() as stack:
        drivers = {name: stack.enter_context(driven(name, *RUNS[run])) for name in NODES}
        turn = TURNS[RUNS[run][0]]
        for _ in range(max(round(seconds / turn), 1)):
            for driver in drivers.values():
                driver.take_turn(turn)
        return drivers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="for each node in each run")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    arguments, rows = parser.parse_args(), [HEAD]
    os.environ.update(LOCAL)
    rclpy.init()
    for run in arguments.runs:
        drivers = in_turns(run, arguments.seconds)
        rows += [driver.row(f"{name}, {run}") for name, driver in drivers.items()]
        for name in ("ours", "events_echo"):
            median, p99, rate = drivers[name].figures() / drivers["echo"].figures()
            times = f"median {median:.2f}, p99 {p99:.2f}, " * (RUNS[run][0] == "state")
            print(f"{name} over echo, {run}: {times}rate {rate:.4f}")
    print(f"{aligned(rows)}\nTimes are the median, the 99th percentile and the maximum.")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
