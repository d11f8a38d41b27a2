"""How surely and how soon a best-effort driver gets the safe input, at the default timeout."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.hosts import lose_packets, on, two_hosts
from benchmarks.nodes import CONTROLLER, LOCAL, running
from pcmpc_ros.scenario.scenario import shipped_file

SAFE = 1.25
QUIET = ["--log-level", "fatal"]
CARTPOLE = [*CONTROLLER, "--params-file", str(shipped_file("cartpole")), *QUIET]
CARTPOLE += ["-p", f"safe_input:=[{SAFE}]"]
GUARDED = [*CARTPOLE, "-p", "wait_for_watchdog:=true"]
WATCHDOG = [*CONTROLLER[:-2], "pcmpc_watchdog", "--ros-args", *QUIET]


def sense(_: argparse.Namespace) -> None:
    """A process of its own, as a driver's control loop does not wait for its publisher."""
    rclpy.init()
    node = rclpy.create_node("sensor")
    states = node.create_publisher(JointState, "state", qos_profile_sensor_data)
    state = JointState(name=["cart", "pole"], position=[0.1, 0.05], velocity=[0.0, 0.0])
    node.create_timer(0.01, lambda: states.publish(state))
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


class Driver:
    def __init__(self) -> None:
        rclpy.init()
        self._node = node = rclpy.create_node("driver")
        self.commands: list[tuple[float, float]] = []
        node.create_subscription(Float64MultiArray, "command", self._note, qos_profile_sensor_data)

    def _note(self, message: Any) -> None:
        self.commands.append((time.monotonic(), message.data[0]))

    def run(self, seconds: float, until: Callable[[], Any] = lambda: False) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            rclpy.spin_once(self._node, timeout_sec=0.01)

    def until_controlled(self) -> None:
        self.commands.clear()
        self.run(120, lambda: len(self.commands) >= 10)
        assert self.commands and not self.stops(), "control did not start"

    def stops(self) -> list[float]:
        return [when for when, command in self.commands if command == SAFE]


def signals(arguments: argparse.Namespace) -> None:
    driver = Driver()
    for number in (signal.SIGKILL, signal.SIGSTOP):
        delays, strays = [], 0
        for run in range(arguments.runs):
            with running(WATCHDOG), running(GUARDED) as controller:
                driver.until_controlled()
                driver.run(0.05 * run / arguments.runs)  # at each phase of a period
                controller.send_signal(number)
                sent = time.monotonic()
                driver.run(5, driver.stops)
                delays.append(driver.stops()[0] - sent)
                driver.commands.clear()
                controller.send_signal(signal.SIGCONT)
                driver.run(0.5)
                strays += len(driver.commands) - len(driver.stops())
            driver.run(0.2)
        span = f"{min(delays):.3f} to {max(delays):.3f} s"
        print(f"{number.name}: the stop came after {span}; {strays} other commands followed it")


def busy(arguments: argparse.Namespace) -> None:
    driver = Driver()
    spin = (
        f"import time\nend = time.time() + {arguments.seconds + 5}\nwhile time.time() < end: pass"
    )
    with running(WATCHDOG), running(GUARDED), ExitStack() as stack:
        driver.until_controlled()
        for _ in range(os.cpu_count() or 1):
            stack.callback(subprocess.Popen([sys.executable, "-c", spin]).kill)
        driver.run(arguments.seconds)
        print(f"{len(driver.stops())} stops among {len(driver.commands)} commands")


def loss(arguments: argparse.Namespace) -> None:
    with two_hosts() as (brain, plant):
        for host in (brain, plant):
            lose_packets(host, 30)
        command = on(plant, "-m", "benchmarks.stops", "drive", "--runs", arguments.runs)
        subprocess.run([*command, "--host", brain], check=True, timeout=150 * arguments.runs)


def drive(arguments: argparse.Namespace) -> None:
    """The driver's side of `loss`. No watchdog runs, so only the controller can send the stop."""
    driver, arrived = Driver(), []
    for _ in range(arguments.runs):
        with running(on(arguments.host, *CARTPOLE[1:], "-p", "state_timeout:=30")) as controller:
            driver.until_controlled()
            controller.send_signal(signal.SIGINT)
            driver.run(30, lambda: controller.poll() is not None)
            driver.run(0.2)
        arrived.append(len(driver.stops()) * (driver.commands[-1][1] == SAFE))
    print(
        f"The stop arrived in {sum(map(bool, arrived))} runs of {arguments.runs}: {arrived} times"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (signals, busy, loss, drive, sense)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, help="loss needs root and nftables")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--host", help=argparse.SUPPRESS)
    given = parser.parse_args()
    os.environ.update(LOCAL)
    sensor = [sys.executable, "-m", "benchmarks.stops", "sense"]
    with nullcontext() if given.part in ("loss", "sense") else running(sensor):
        parts[given.part](given)
