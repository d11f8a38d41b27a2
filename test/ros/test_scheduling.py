"""Real-time settings, both executors, and a flood of states."""

import os
from pathlib import Path

import pytest
from rig import CARTPOLE, SAFE

from pcmpc_ros.scenario.parameter_file import write_parameter_file

CLAIMS = {"realtime_priority": 10, "realtime_memory_lock": True}
# Takes away what lets a process claim these, even from root.
UNPRIVILEGED = """
import ctypes, os, resource, sys
for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
    resource.setrlimit(limit, (0, 0))
for capability in (14, 23):
    ctypes.CDLL(None).prctl(24, capability, 0, 0, 0)
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
"""


def test_each_real_time_setting_takes_effect_on_every_thread_or_says_why_not(rig):
    cpu = max(os.sched_getaffinity(0))
    rig.as_driver()
    rig.drive()
    node = rig.controller(realtime_cpu=cpu, **CLAIMS)
    rig.until_controlling()
    process = Path(f"/proc/{node.popen.pid}")
    threads = [int(each.name) for each in (process / "task").iterdir()]
    assert [os.sched_getaffinity(each) for each in threads] == [{cpu}] * len(threads)
    priorities = {os.sched_getparam(each).sched_priority for each in threads}
    assert priorities == {0 if "refused realtime_priority" in node.log else 10}
    locked = int((process / "status").read_text().partition("VmLck:")[2].split()[0])
    assert (locked == 0) == ("refused realtime_memory_lock" in node.log)


def test_control_goes_on_where_the_system_refuses_them(rig):
    rig.as_driver()
    rig.drive()
    file = rig.folder / "claims.yaml"
    write_parameter_file(file, {"pcmpc_controller": {**CARTPOLE, **CLAIMS, "realtime_cpu": 4000}})
    ros = ["--ros-args", "--params-file", file, "-r", f"__ns:={rig.namespace}"]
    node = rig.start(
        "-c", UNPRIVILEGED, "-m", "pcmpc_ros.ros.executables", "pcmpc_controller", *ros
    )
    rig.until_controlling()
    for name in ("realtime_cpu", *CLAIMS):
        assert f"the system refused {name}" in node.log


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_the_standard_executor_controls_and_stops_too(rig, trigger):
    rig.as_driver()
    rig.drive()
    node = rig.controller(events_executor=False, trigger=trigger)
    rig.until_controlling()
    assert node.end() == 0
    rig.until(lambda: rig.commands[-1] == SAFE)


def test_states_that_come_faster_than_they_are_solved_do_not_hold_up_a_deactivation(rig):
    rig.as_driver()
    rig.each_beat = lambda: [rig.states.publish(rig.joints()) for _ in range(40)]
    rig.controller(trigger="state", backend="numpy")
    rig.until(lambda: rig.lifecycle)  # its discovery is not to be counted
    rig.until_more(rig.commands, 400)
    before = len(rig.commands)
    rig.transition("deactivate")
    assert len(rig.commands) - before < 400
