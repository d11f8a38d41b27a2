"""Whole runs: real nodes, real DDS and real bags."""

import os
import resource
import shutil
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_making import run_messages, write_bag
from helpers import FRICTION_INPUTS, HICKS_INPUTS, ROOT
from rcl_interfaces.srv import GetParameters
from rig import CARTPOLE, LONG_TIMEOUT, SAFE, children, needs_launch
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState

from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.ros.start.session import Session
from pcmpc_ros.scenario.model_loader import SHIPPED
from pcmpc_ros.scenario.parameter_file import write_parameter_file
from pcmpc_ros.scenario.scenario import Scenario

pytestmark = pytest.mark.slow


def commands_in(bag):
    """Read with the rosbags library, so that the bag must be a standard one."""
    with AnyReader([bag], default_typestore=typestore()) as reader:
        wanted = [each for each in reader.connections if each.topic.endswith("/command")]
        messages = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(wanted)]
    return np.array(
        [[m.twist.linear.x, m.twist.angular.z] if hasattr(m, "twist") else m.data for m in messages]
    )


def assert_matches_simulate(pcmpc, name, bag):
    pcmpc.json("simulate", name, "--csv", "simulated.csv")
    commands = commands_in(bag)
    simulated = np.loadtxt("simulated.csv", delimiter=",", skiprows=1)[:, -commands.shape[1] :]
    if name == "ackermann":  # its twist has the turn rate that the steering makes
        simulated[:, 1] = simulated[:, 0] * np.tan(simulated[:, 1]) / 0.33
    np.testing.assert_allclose(commands, simulated, rtol=0, atol=1e-9)
    reference, tolerance = {"friction": (FRICTION_INPUTS, 1e-4), "hicks": (HICKS_INPUTS, 5e-4)}.get(
        name, ({}, 0)
    )
    for step, expected in reference.items():
        assert commands[step, 0] == pytest.approx(expected, abs=tolerance)


@pytest.fixture
def hide(rig, monkeypatch):
    """Hides modules from the processes that start later. Without ros2bag, our recorder runs."""
    monkeypatch.setenv("PYTHONPATH", str(rig.folder), prepend=os.pathsep)
    return lambda *names: (rig.folder / "sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({names}))"
    )


def start_run(rig, scenario, *arguments):
    bag = rig.folder / "bag"
    return rig.start(
        "-m", "pcmpc_ros", "run", scenario, "--bag", bag, "--namespace", rig.namespace, *arguments
    ), bag


@pytest.mark.parametrize("name", SHIPPED)
def test_the_bag_has_every_command_of_simulate_and_replays_exactly(rig, pcmpc, name):
    run, bag = start_run(rig, name, "--set", "speed=0")
    assert run.wait() == 0, run.log
    assert_matches_simulate(pcmpc, name, bag)
    replayed = pcmpc.json("replay", bag)
    assert replayed["max_input_difference"] <= 1e-9
    assert replayed["statuses"] == {"converged": len(commands_in(bag))}
    assert replayed["warnings"] == []


def test_a_free_run_with_noise_a_new_weight_and_a_safe_stop_replays_exactly(rig, pcmpc):
    changes = [
        "lockstep=false",
        "steps=0",
        "noise=0.002",
        "compensate_delay=true",
        f"state_timeout={LONG_TIMEOUT}",
    ]
    ticks = rig.listen("pcmpc_controller/tick")
    run, bag = start_run(
        rig, "cartpole", *(word for change in changes for word in ("--set", change))
    )
    for action in (
        lambda: None,
        lambda: rig.set({"parameters.angle_weight": 3000}),
        lambda: (rig.transition("deactivate"), rig.transition("activate")),
    ):
        action()
        rig.until_more(ticks, 15)
    assert run.end() == 0
    events = [(each["kind"], each["detail"]) for each in pcmpc.json("analyze", bag)["events"]]
    for event in [
        ("parameter change", "angle_weight: 2000 to 3000"),
        ("safe stop", "deactivated"),
        ("safe stop", "shutdown"),
    ]:
        assert event in events
    assert pcmpc.json("replay", bag)["max_input_difference"] <= 1e-9


@pytest.mark.parametrize("victim", ["pcmpc_controller", "pcmpc_simulator", "pcmpc_recorder"])
def test_a_run_fails_when_a_node_is_killed_and_its_bag_is_still_read(rig, pcmpc, hide, victim):
    hide("ros2bag")
    ticks = rig.listen("pcmpc_controller/tick")
    run, bag = start_run(rig, "friction", "--set", "steps=0", "--set", "speed=4")  # 20 a second
    rig.until(lambda: len(ticks) >= 50)
    nodes = children(run)
    os.kill(nodes[victim], signal.SIGKILL)
    assert run.wait() == 1
    assert f"{victim} ended with exit code -9" in run.log
    assert not any(Path(f"/proc/{pid}").exists() for pid in nodes.values())
    summary = pcmpc.json("analyze", bag)
    assert summary["steps"] >= 50 - 20
    assert bool(summary["warnings"]) == (victim == "pcmpc_recorder")


def test_a_recorder_that_cannot_write_says_so_and_control_goes_on(rig, pcmpc, hide):
    hide("ros2bag")
    ticks = rig.listen("pcmpc_controller/tick")
    run, bag = start_run(rig, "friction", "--set", "steps=0")
    rig.until(lambda: ticks)
    resource.prlimit(children(run)["pcmpc_recorder"], resource.RLIMIT_FSIZE, (60_000, 60_000))
    rig.until(lambda: "Recording has stopped" in run.log)
    rig.until_more(ticks, 20)
    assert run.end() == 1
    assert pcmpc.json("analyze", bag)["steps"] > 10


def test_without_rosbags_a_run_is_still_recorded_and_read(rig, pcmpc, hide):
    hide("rosbags", "ros2bag")
    run, bag = start_run(rig, "friction", "--set", "speed=0")
    assert run.wait() == 0, run.log
    assert "200 converged" in run.log
    assert sorted(file.name for file in bag.iterdir()) == ["bag_0.db3", "metadata.yaml"]
    assert_matches_simulate(pcmpc, "friction", bag)
    as_driver = ["--scenario", "friction", "--topic", f"state={rig.namespace}/state"]
    refused = rig.start("-m", "pcmpc_ros", "analyze", bag, *as_driver)
    assert (refused.wait(), refused.log.count("\n")) == (1, 1)
    assert "pip install" in refused.log


def test_a_chunked_mcap_needs_no_rosbags_and_no_missing_package_gives_a_traceback(
    rig, hide, monkeypatch
):
    """`ros2 bag record` writes uncompressed chunks, as the rosbags library does."""
    messages = run_messages("friction", noise=1e-3, steps=60)
    plain = write_bag(rig.folder / "plain", messages)
    packed = write_bag(rig.folder / "packed", messages, compression="STORAGE")
    data = (plain / "plain.mcap").read_bytes()
    assert data[17 + int.from_bytes(data[9:17], "little")] == 6  # after the header, a chunk
    hide("rosbags")
    monkeypatch.chdir(rig.folder)
    for command in (["analyze"], ["replay"], ["fit", "--parameters", "mass"]):
        assert rig.start("-m", "pcmpc_ros", command[0], plain, *command[1:]).wait() == 0
    refused = rig.start("-m", "pcmpc_ros", "replay", packed)
    assert (refused.wait(), "pip install" in refused.log) == (1, True)
    hide("matplotlib")
    refused = rig.start("-m", "pcmpc_ros", "analyze", plain)
    assert (refused.wait(), "needs matplotlib" in refused.log) == (1, True)


def test_use_sim_time_can_be_given_beside_the_file(workdir):
    scenario = Scenario("friction", {"use_sim_time": True})
    with closing(Session(scenario, None, "", False, False)) as session:
        assert '"use_sim_time": true' in session.parameter_file.read_text()


def test_ros2_bag_gets_deep_queues_and_hidden_topics(workdir, monkeypatch):
    monkeypatch.setattr("pcmpc_ros.ros.start.session.has_ros2_bag", lambda: True)
    with closing(Session(Scenario("friction"), Path("bag"), "_arm", False, True)) as session:
        command = session.ros2_bag_command()
        file = Path(command[command.index("--qos-profile-overrides-path") + 1])
        queues = yaml.safe_load(file.read_text())
    assert "--include-hidden-topics" in command
    assert min(queue["depth"] for queue in queues.values()) >= 1000
    assert queues["/_arm/pcmpc_controller/tick"]["reliability"] == "reliable"
    assert queues["/_arm/state"]["reliability"] == "best_effort"  # it fits any driver


def test_an_existing_bag_is_never_overwritten(pcmpc):
    Path("old").mkdir()
    Path("old/keep").write_text("mine")
    assert "exists already" in pcmpc.error("run", "friction", "--bag", "old")
    assert [file.read_text() for file in Path("old").iterdir()] == ["mine"]


def test_a_long_bad_namespace_is_refused(pcmpc):
    assert "no ROS namespace" in pcmpc.error("run", "friction", "--namespace", "robot" * 12 + "-1")


def test_a_new_model_runs_over_ros_and_gives_a_report(rig, pcmpc):
    pcmpc.json("new", "arm")
    run, bag = start_run(rig, Path("arm/arm.yaml").absolute(), "--set", "speed=0")
    assert run.wait() == 0, run.log
    assert pcmpc.json("analyze", bag)["last_state"]["angle"] == pytest.approx(1, abs=0.01)
    assert "name it yourself with --model" in pcmpc.error("replay", bag)
    assert pcmpc.json("replay", bag, "--model", "arm/arm.py:problem")["max_input_difference"] == 0


def test_the_cart_pole_swings_up_and_takes_a_push_on_mujoco(rig):
    example, states = ROOT / "examples" / "mujoco_cartpole", rig.listen("joint_states", JointState)
    commands = rig.listen("effort_controller/commands")
    late_push = "-p", "push_after:=8.0"  # even a swing-up that a stall spoilt is over by then
    rig.start(example / "driver.py", "--ros-args", "-r", f"__ns:={rig.namespace}", *late_push)
    rig.until(lambda: states)  # or slow discovery could hide the swing from us
    patient = "-p", f"state_timeout:={LONG_TIMEOUT}"
    rig.start_node("pcmpc_controller", example / "cartpole.yaml", *patient)

    def balanced():
        return len(states) > 50 and all(np.abs(s.position).max() < 0.02 for s in states[-50:])

    rig.until(balanced)
    assert max(state.position[0] for state in states) > 3
    rig.until(lambda: abs(states[-1].position[0]) > 0.05)  # the push
    rig.until(balanced)
    assert max(abs(command.data[0]) for command in commands) <= 80


def start_launch(rig, name, *arguments):
    bag = rig.folder / "bag"
    command = [
        "launch",
        "pcmpc_ros",
        f"{name}.launch.py",
        f"bag:={bag}",
        f"namespace:={rig.namespace}",
    ]
    return rig.start(shutil.which("ros2"), *command, *arguments), bag


@needs_launch
@pytest.mark.parametrize("name", SHIPPED)
def test_ros2_launch_runs_to_the_end(rig, pcmpc, name):
    launch, bag = start_launch(rig, name, "speed:=0")
    assert launch.wait() == 0
    assert launch.log.count("process has finished cleanly") == 3, launch.log
    assert_matches_simulate(pcmpc, name, bag)


@needs_launch
def test_ros2_launch_ends_cleanly_on_ctrl_c(rig):
    ticks = rig.listen("pcmpc_controller/tick")
    launch, bag = start_launch(rig, "friction", "steps:=0")
    rig.until(lambda: len(ticks) > 5)
    os.killpg(launch.popen.pid, signal.SIGINT)  # as a terminal does
    assert launch.wait() == 0
    assert launch.log.count("process has finished cleanly") == 3, launch.log
    assert commands_in(bag)[-1] == 0


@needs_launch
def test_after_ctrl_c_the_bag_of_a_real_machine_has_its_whole_stop(rig):
    write_parameter_file(file := rig.folder / "real.yaml", {"pcmpc_controller": CARTPOLE})
    rig.as_driver()
    rig.drive()
    launch, bag = start_launch(rig, "cartpole", f"params_file:={file}", "simulator:=false")
    rig.until_controlling()
    os.killpg(launch.popen.pid, signal.SIGINT)
    rig.until(lambda: launch.popen.poll() is not None)
    assert (launch.wait(), launch.log.count("process has finished cleanly")) == (0, 3), launch.log
    assert (commands_in(bag)[-25:] == SAFE).all()


@needs_launch
def test_ros2_launch_passes_use_sim_time_on_and_warns_of_a_setting_that_it_does_not_take(rig):
    given = ["simulator:=false", "record:=false", "use_sim_time:=true", "offset_free:=true"]
    launch, _ = start_launch(rig, "friction", *given)
    request = GetParameters.Request(names=["use_sim_time"])
    rig.until(lambda: "active: friction" in launch.log)
    assert rig.call(GetParameters, "get_parameters", request).values[0].bool_value
    assert "offset_free is no launch argument" in launch.log
