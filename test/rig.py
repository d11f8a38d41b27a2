"""Starts real nodes as processes, and plays their driver from a node of its own, over DDS."""

import importlib.util
import math
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from functools import cached_property
from pathlib import Path

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from helpers import shipped
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from pcmpc_ros import Controller
from pcmpc_ros.scenario.parameter_file import write_parameter_file

PATIENCE = 90
# Timeouts for the nodes: one that no stall trips, and one for a test that waits for it to run out.
LONG_TIMEOUT, SHORT_TIMEOUT = 30.0, 2.0
BEAT = 0.02  # seconds
SAFE = [1.25]
CARTPOLE = {
    "model": "cartpole",
    "state_fields": ["cart/position", "pole/position", "cart/velocity", "pole/velocity"],
    "safe_input": SAFE,
    "state_timeout": LONG_TIMEOUT,
    "tolerance": 1e-8,
}
STATE = [0.1, 0.05, -0.2, 0.3]


def command_for(state=STATE, **parameters):
    """What a node with the settings of CARTPOLE should send."""
    controller = Controller(shipped("cartpole"), tolerance=CARTPOLE["tolerance"])
    controller.set_parameters(parameters)
    return controller.step(state).input


def children(process):
    """The nodes of a run, by name."""
    pid = process.popen.pid
    ids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    lines = {int(each): Path(f"/proc/{each}/cmdline").read_text() for each in ids}
    found = {each: re.search(r"(pcmpc_\w+)\0--ros-args", line) for each, line in lines.items()}
    return {name[1]: each for each, name in found.items() if name}


def has_installed_launch():
    if not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")):
        return False
    return (
        subprocess.run(["ros2", "pkg", "prefix", "pcmpc_ros"], capture_output=True).returncode == 0
    )


needs_launch = pytest.mark.skipif(
    not has_installed_launch(),
    reason="needs ros2 launch, and a colcon build of this package sourced",
)


class Process:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [sys.executable, *map(str, command)],
                stdout=file,
                stderr=file,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def end(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def wait(self):
        code = self.popen.wait(PATIENCE)
        assert "Traceback" not in self.log, self.log
        return code


class Rig:
    """Everything lives in a namespace of its own, so no test hears another's leftovers."""

    def __init__(self, folder):
        self.folder, self.namespace = folder, f"/rig_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._processes, self._reports = [], []
        self.commands = []
        self.each_beat = None  # what the driver does
        self._beats = []
        self.node.create_timer(BEAT, self._beat)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._reports.append, 100)

    def _beat(self):
        self._beats.append(None)
        if self.each_beat:
            self.each_beat()

    def start(self, *command):
        self._processes.append(Process(command, self.folder / f"{len(self._processes)}.log"))
        return self._processes[-1]

    def start_node(self, name, file, *arguments):
        ros = ["--ros-args", "--params-file", file, "-r", f"__ns:={self.namespace}", *arguments]
        return self.start("-m", "pcmpc_ros.ros.executables", name, *ros)

    def controller(self, base=CARTPOLE, **values):
        file = self.folder / f"{len(self._processes)}.yaml"
        write_parameter_file(file, {"pcmpc_controller": {**base, **values}})
        return self.start_node("pcmpc_controller", file, "-r", f"/clock:={self.namespace}/clock")

    def watchdog(self):
        ros = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        return self.start("-m", "pcmpc_ros.ros.executables", "pcmpc_watchdog", *ros)

    def beats(self, count):
        """Lets the driver run for this many of its beats."""
        self.until_more(self._beats, count)

    def listen(self, topic, kind=Float64MultiArray):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, 1000)
        return messages

    def as_driver(self, kind=JointState, qos=qos_profile_sensor_data, command_qos=1000):
        self.states = self.node.create_publisher(kind, "state", qos)
        self.node.create_subscription(
            Float64MultiArray,
            "command",
            lambda message: self.commands.append(list(message.data)),
            command_qos,
        )

    def joints(self, state=STATE, offset=0.0, **changes):
        fields = {"name": ["cart", "pole"], "position": state[:2], "velocity": state[2:], **changes}
        message = JointState(**fields)
        if offset is not None:
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(time.time_ns() + int(offset * 1e9), 10**9)
        return message

    def drive(self, make=None):
        """Publishes make() at each beat."""
        self.each_beat = lambda: self.states.publish((make or self.joints)())

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "\n".join(process.log for process in self._processes)
                pytest.fail(f"timed out. Commands: {self.commands[-3:]}\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def until_more(self, messages, count):
        wanted = len(messages) + count
        self.until(lambda: len(messages) >= wanted)

    def until_command(self, expected, tolerance=1e-5):
        seen = len(self.commands)
        self.until(lambda: any(math.dist(c, expected) <= tolerance for c in self.commands[seen:]))

    def until_controlling(self):
        seen = len(self.commands)
        self.until(lambda: any(command != SAFE for command in self.commands[seen:]))

    def until_report(self, text, **values):
        """The controller's next diagnostics that say this, and have these values."""
        self._reports.clear()

        def fits(status):
            has_values = values.items() <= {(each.key, each.value) for each in status.values}
            return status.name.startswith(self.namespace) and text in status.message and has_values

        return self.until(lambda: [s for each in self._reports for s in each.status if fits(s)])[0]

    def call(self, kind, service, request):
        """Asks until answered: a server that has not yet matched a new client loses its answer."""
        client, asked = self._client(kind, service), {}

        def answers():
            if not asked or time.monotonic() > max(asked) + 5:
                asked[time.monotonic()] = client.call_async(request)
            return [future.result() for future in asked.values() if future.done()]

        return self.until(answers)[0]

    def _client(self, kind, service):
        client = self.node.create_client(kind, f"pcmpc_controller/{service}")
        self.until(client.service_is_ready)
        return client

    @cached_property
    def lifecycle(self):
        """A client that the server has matched, since a transition cannot be asked for twice."""
        client = self._client(ChangeState, "change_state")
        self.call(GetState, "get_state", GetState.Request())  # clients are discovered in order
        return client

    def transition(self, label):
        request = ChangeState.Request()
        request.transition.label = label
        asked = self.lifecycle.call_async(request)
        self.until(asked.done)
        assert asked.result().success

    def set(self, values):
        parameters = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        request = SetParametersAtomically.Request(parameters=parameters)
        return self.call(SetParametersAtomically, "set_parameters_atomically", request).result

    def close(self):
        for process in reversed(self._processes):
            process.popen.send_signal(signal.SIGCONT)
            process.popen.send_signal(signal.SIGINT)
        try:
            for process in self._processes:
                process.wait()
        finally:
            for process in self._processes:
                process.popen.kill()
            self._executor.remove_node(self.node)
            self.node.destroy_node()
        assert all(math.isfinite(value) and abs(value) <= 80 for c in self.commands for value in c)
