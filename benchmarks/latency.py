"""The cart-pole at 500 Hz over DDS: our node, beside one that only echoes."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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
from pcmpc_ros.kernel.motion import Motion
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.scenario import shipped_file

PERIOD = 0.002
PATIENCE = 0.1
TURN = 0.5  # seconds, when two nodes take turns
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

    def __init__(self, name: str, on_timer: bool, pid: int) -> None:
        self._name, self._on_timer, self._pid = name, on_timer, pid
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
        pages = int(Path(f"/proc/{self._pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def drive(self, seconds: float) -> None:
        start, values = perf_counter(), self._problem.definition.table.values[:, 0]
        message, self._last_answer = JointState(name=["cart", "pole"]), 0.0
        for step in range(round(seconds / PERIOD)):
            self._state = self._model.advance(self._state, self._force, values, PERIOD / 0.05)
            measured = (self._state + 1e-3 * self._random.standard_normal(4)).tolist()
            message.position, message.velocity = measured[:2], measured[2:]
            message.header.stamp = self.node.get_clock().now().to_msg()
            self._asked = asked = perf_counter()
            self._states.publish(message)
            # One question at a time, so that a late answer is never taken for the next one's.
            while self._asked and not self._on_timer and perf_counter() < asked + PATIENCE:
                self._executor.spin_once(timeout_sec=PERIOD)
            while (left := start + (step + 1) * PERIOD - perf_counter()) > 0:
                self._executor.spin_once(timeout_sec=left)

    def row(self, title: str) -> list[str]:
        gaps = np.array(self._gaps)
        times = (np.percentile(t, [50, 99, 100]) for t in (self.latencies, np.abs(gaps - PERIOD)))
        spreads = [" / ".join(f"{1e6 * time:.0f}" for time in each) for each in times]
        long, memory = (
            (gaps > 1.5 * PERIOD).sum(),
            f"{self._first_memory:.1f} to {self._memory():.1f}",
        )
        return [title, f"{1 / gaps.mean():.1f}", *spreads, str(long), self._overruns, memory]


@contextmanager
def driven(name: str, trigger: str) -> Iterator[Driver]:
    if name == "echo":
        command = [sys.executable, "-m", "benchmarks.echo", trigger, str(PERIOD), "--ros-args"]
    else:
        command = [*CONTROLLER, "--params-file", str(shipped_file("cartpole"))]
        for value in (
            f"period:={PERIOD}",
            "method:=pc",
            f"trigger:={trigger}",
            "state_timeout:=30",
        ):
            command += ["-p", value]
    with running([*command, "-r", f"__ns:=/{name}", "--log-level", "error"]) as process:
        driver = Driver(name, trigger == "timer", process.pid)
        gc.freeze()
        yield driver
        driver.node.destroy_node()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--runs", nargs="+", default=["turns", "state", "timer"])
    parser.add_argument("--nodes", nargs="+", default=["ours", "echo"])
    arguments, rows = parser.parse_args(), [HEAD]
    os.environ.update(LOCAL)
    rclpy.init()
    if "turns" in arguments.runs:  # a machine's speed drifts, so the ratio comes from short turns
        with driven("ours", "state") as ours, driven("echo", "state") as echo:
            for _ in range(round(arguments.seconds / TURN)):
                ours.drive(TURN)
                echo.drive(TURN)
            rows += [ours.row("ours, in turns"), echo.row("echo, in turns")]
            print(
                f"Ratio of the medians: {np.median(ours.latencies) / np.median(echo.latencies):.2f}"
            )
    for trigger in (run for run in arguments.runs if run != "turns"):
        for name in arguments.nodes:
            with driven(name, trigger) as driver:
                driver.drive(arguments.seconds)
                rows.append(driver.row(f"{name}, {trigger}"))
    print(f"{aligned(rows)}\nTimes are the median, the 99th percentile and the maximum.")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
