"""The stop when the controller cannot send it. benchmarks/stops.py times it."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rig import BEAT, CARTPOLE, LONG_TIMEOUT, SAFE, SHORT_TIMEOUT, STATE, children, needs_launch

from pcmpc_ros.messages.adapters import nanoseconds
from pcmpc_ros.ros.heartbeat import Beat, Heartbeat
from pcmpc_ros.scenario.parameter_file import write_parameter_file


@pytest.fixture
def driving(rig):
    rig.as_driver(command_qos=QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT))
    rig.drive()
    return rig


def guarded(rig, **values):
    watchdog = rig.watchdog()
    controller = rig.controller(wait_for_watchdog=True, watchdog_timeout=SHORT_TIMEOUT, **values)
    rig.until_controlling()
    return controller, watchdog


def test_it_loads_no_sympy():
    code = "import sys, pcmpc_ros.ros.executables, pcmpc_ros.ros.helpers.watchdog_node\n"
    code += "print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"sympy", "scipy", "pcmpc_ros.codegen"} & set(loaded.stdout.split())


def test_a_killed_controller_is_stopped_for_and_its_successor_takes_over(driving):
    rig, (controller, watchdog) = driving, guarded(driving)
    controller.popen.kill()
    rig.until(lambda: rig.commands[-40:] == [SAFE] * 40)
    assert "safe stop (watchdog)" in watchdog.log
    rig.controller()
    rig.until(lambda: SAFE not in rig.commands[-20:])


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_controller_that_wakes_does_not_drive_on(driving, trigger):
    rig, (controller, _) = driving, guarded(driving, trigger=trigger)
    rig.until_more(rig.commands, 1)
    rig.each_beat = None  # between two ticks, or it might freeze in the very act of publishing
    rig.beats(1)
    controller.popen.send_signal(signal.SIGSTOP)
    rig.drive()
    rig.until_command(SAFE)
    controller.popen.send_signal(signal.SIGCONT)
    rig.until_report("safe stop")
    rig.beats(20)
    assert {*map(tuple, rig.commands[rig.commands.index(SAFE) :])} == {tuple(SAFE)}
    rig.transition("deactivate")
    rig.transition("activate")
    rig.until(lambda: SAFE not in rig.commands[-20:])


def test_with_auto_resume_it_does(driving):
    rig, (controller, _) = driving, guarded(driving, auto_resume=True)
    controller.popen.send_signal(signal.SIGSTOP)
    rig.until_command(SAFE)
    controller.popen.send_signal(signal.SIGCONT)
    rig.until(lambda: SAFE not in rig.commands[-20:])
    assert "control resumes" in controller.log


def test_a_beat_that_was_about_to_go_out_does_not_hide_a_hang(rig, monkeypatch):
    beat = Beat("command", "array", ["force"], "", "wall", SHORT_TIMEOUT)
    heartbeat, now = Heartbeat(rig.node, beat, on_alarm=lambda: None), 0.0
    monkeypatch.setattr("pcmpc_ros.ros.heartbeat.monotonic", lambda: now)
    heartbeat.is_watched = True
    heartbeat.send(0, SAFE)
    assert not heartbeat.is_late()
    now += 2 * SHORT_TIMEOUT
    heartbeat.send(1, SAFE)
    assert heartbeat.is_late()
    heartbeat.begin_spell()
    assert not heartbeat.is_late()


def test_a_held_input_keeps_its_very_last_command(driving):
    rig, (controller, watchdog) = driving, guarded(driving, hold_inputs=["force"])
    rig.drive(lambda: rig.joints([time.time() % 1 / 10, *STATE[1:]]))
    rig.until_more(rig.commands, 10)
    controller.popen.kill()
    rig.until(lambda: "safe stop" in watchdog.log)
    rig.until_more(rig.commands, 40)  # the controller's last ones may still be in our queue
    changes = [a != b for a, b in zip(rig.commands[1:], rig.commands, strict=False)]
    assert any(changes)
    assert not any(changes[-9:])
    assert rig.commands[-1] != SAFE


def test_it_sends_the_controllers_kind_of_message_with_a_fresh_stamp(rig):
    rig.states = rig.node.create_publisher(Odometry, "state", 10)
    commands = rig.listen("wheels", TwistStamped)
    rig.drive(Odometry)
    rig.watchdog()
    controller = rig.controller(
        {"model": "diffdrive", "state_type": "odometry", "command_type": "twist_stamped"},
        command_topic="wheels",
        command_frame="chassis",
        safe_input=[0.0, 0.25],
        state_timeout=LONG_TIMEOUT,
        watchdog_timeout=SHORT_TIMEOUT,
        wait_for_watchdog=True,
    )
    rig.until(lambda: commands)
    controller.popen.kill()
    killed = time.time_ns()
    rig.until(lambda: commands[-1].twist.angular.z == 0.25)
    assert commands[-1].header.frame_id == "chassis"
    assert nanoseconds(commands[-1].header.stamp) > killed


def test_it_keeps_quiet_after_a_deactivation_and_when_it_was_frozen_itself(driving):
    rig, (controller, watchdog) = driving, guarded(driving)
    past_the_timeout = round((SHORT_TIMEOUT + 0.5) / BEAT)
    watchdog.popen.send_signal(signal.SIGSTOP)
    rig.beats(past_the_timeout)
    watchdog.popen.send_signal(signal.SIGCONT)
    rig.beats(25)
    assert SAFE not in rig.commands
    rig.transition("deactivate")
    controller.popen.kill()
    rig.beats(25)
    sent = len(rig.commands)
    rig.beats(past_the_timeout)
    assert (len(rig.commands), watchdog.end()) == (sent, 0)
    assert "safe stop" not in watchdog.log


def start(rig, launcher, *arguments):
    """With a timeout so long that only the watchdog's own exit can bring the stop."""
    file = rig.folder / "robot.yaml"
    write_parameter_file(file, {"pcmpc_controller": {**CARTPOLE, "state_timeout": 600.0}})
    if launcher == "run":
        command = ["-m", "pcmpc_ros", "run", file, "--no-simulator", "--no-record"]
        process = rig.start(*command, "--namespace", rig.namespace, *arguments)
    else:
        command = [shutil.which("ros2"), "launch", "pcmpc_ros", "cartpole.launch.py"]
        given = [f"params_file:={file}", "simulator:=false", "record:=false"]
        process = rig.start(*command, *given, f"namespace:={rig.namespace}", *arguments)
    rig.until_controlling()
    return process, children(process)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


LAUNCHERS = ["run", pytest.param("launch", marks=needs_launch)]


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_run_does_not_end_its_watchdog_before_the_stop(driving, launcher):
    rig, (process, nodes) = driving, start(driving, launcher)
    os.kill(nodes["pcmpc_controller"], signal.SIGKILL)
    rig.until(lambda: rig.commands[-20:] == [SAFE] * 20)
    process.wait()
    assert not is_running(nodes["pcmpc_watchdog"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_no_node_outlives_its_launcher(driving, launcher, number):
    rig, (process, nodes) = driving, start(driving, launcher)
    process.popen.send_signal(number)
    rig.until(lambda: not any(map(is_running, nodes.values())) and rig.commands[-1] == SAFE)
    assert set(nodes) == {"pcmpc_controller", "pcmpc_watchdog"}


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_it_can_be_left_out(driving, launcher):
    _, nodes = start(driving, launcher, "--no-watchdog" if launcher == "run" else "watchdog:=false")
    assert set(nodes) == {"pcmpc_controller"}
