"""The plugin and stop_controller under the real controller manager, with MuJoCo as the hardware."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray

from benchmarks.plugin import manager as real
from benchmarks.plugin.manager import JOINTS, START, Manager

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not real.is_available(), reason=real.MISSING)]
MOVED = START + np.array([0.5, 0.3, -0.4, 0.6, -0.5, 0.7])
IN_FRONT = "joint_trajectory_controller/joint_trajectory"
CART = """<robot name="cart"><link name="rail"/><link name="cart"/><link name="pole"/>
<joint name="cart" type="prismatic"><parent link="rail"/><child link="cart"/>
<limit lower="-99" upper="99" velocity="99" effort="80"/></joint>
<joint name="pole" type="continuous"><parent link="cart"/><child link="pole"/></joint></robot>"""


@pytest.fixture(scope="module")
def sourced(tmp_path_factory):
    kept = os.environ.get("PCMPC_TEST_PLUGINS")  # a folder, so that a second run need not build
    return real.build(Path(kept) if kept else tmp_path_factory.mktemp("built"), ["arm", "cartpole"])


def arm(folder, sourced, rate=1000, **hardware):
    return Manager(folder, sourced, real.arm_description(**hardware), JOINTS, rate)


def launch(manager, package, *arguments):
    manager.begin()
    assert "Configured and activated" in manager.run(
        "ros2", "launch", package, f"{package}.launch.py", *arguments
    )


def is_at(manager, goal, within=2e-3):
    return np.abs(manager.states[-1][1 : 1 + len(goal)] - goal).max() < within


def record(manager, controller):
    topics = ", ".join(f"/{controller}/{name}" for name in ("info", "tick", "prediction"))
    command = sys.executable, "-m", "pcmpc_ros.ros.executables", "pcmpc_recorder", "--ros-args"
    return manager.start("recorder", *command, "-p", "bag:=bag", "-p", f"topics:=[{topics}]")


def test_it_follows_a_chained_trajectory_allocates_nothing_and_holds_alone(tmp_path, sourced):
    with arm(tmp_path, sourced) as manager:
        launch(manager, "arm_mpc")  # which has ended, and left only the manager
        assert np.abs(manager.watch(1)[:, 1:7] - START).max() < 2e-3
        manager.mover(IN_FRONT)(START, MOVED, 2)
        manager.until(lambda: is_at(manager, MOVED))
        change = "arm_mpc_controller", "parameters.elbow.position_weight", "2"
        said = manager.run("ros2", "param", "set", "--no-daemon", "--spin-time", "4", *change)
        assert "successful" in said
        assert np.abs(manager.watch(2)[:, 1:7] - MOVED).max() < 3e-3
        inside, outside, times = manager.counts()
        assert (inside, outside > 0, times.sum() > 1000) == (0, True, True)
        assert "safe stop" not in manager.log("manager")


def test_the_action_in_front_aborts_a_goal_beyond_a_limit(tmp_path, sourced):
    with arm(tmp_path, sourced) as manager:
        launch(manager, "arm_mpc")
        for elbow, result in ((2.3, "SUCCEEDED"), (2.8, "ABORTED")):
            point = {"positions": [*START[:2].tolist(), elbow, *START[3:].tolist()]}
            point["time_from_start"] = {"sec": 2}
            goal = json.dumps({"trajectory": {"joint_names": JOINTS, "points": [point]}})
            name = "joint_trajectory_controller/follow_joint_trajectory"
            kind = "control_msgs/action/FollowJointTrajectory"
            assert result in manager.run("ros2", "action", "send_goal", f"/{name}", kind, goal)


def test_a_state_that_is_not_finite_brings_the_fallback_controller(tmp_path, sourced):
    with arm(tmp_path, sourced, blind_after=4000) as manager:
        launch(manager, "arm_mpc")
        manager.until(
            lambda: "Activating fallback controllers : [ holding" in manager.log("manager")
        )
        held = manager.watch(3)
        assert "safe stop: a state is not finite" in manager.log("manager")
        assert np.nanmax(np.abs(held[:, 1:7] - START)) < 0.05
        assert manager.counts()[0] == 0


def test_the_cart_pole_swings_up_and_its_bag_replays(tmp_path, sourced, pcmpc):
    model = real.ROOT / "examples/mujoco_cartpole/cartpole.xml"
    urdf = real.description(CART, ["cart"], ["pole"], model=model, start=f"0 {np.pi}")
    with Manager(tmp_path, sourced, urdf, ["cart", "pole"], 500) as manager:
        manager.begin()
        file = next(Path(sourced["HOOK_LIBRARY"]).parent.glob("src/cartpole/config/*"))
        manager.spawn("cartpole_mpc_controller", "--param-file", file, "--inactive")
        recorder = record(manager, "cartpole_mpc_controller")
        manager.until(lambda: manager.node.count_subscribers("cartpole_mpc_controller/tick"))
        manager.watch(1)
        manager.spawn("cartpole_mpc_controller")
        setpoints = manager.node.create_publisher(
            Float64MultiArray, "cartpole_mpc_controller/reference", 1
        )
        manager.watch(4)
        setpoints.publish(Float64MultiArray(data=[0.5]))
        manager.until(lambda: is_at(manager, np.array([0.5]), 0.01))
        assert np.abs(np.cos(manager.watch(0.5)[:, 2]) - 1).max() < 1e-3
        manager.end(recorder, signal.SIGINT)
    replayed = pcmpc.json("replay", tmp_path / "bag")
    assert (replayed["warnings"], replayed["steps"] > 2000) == ([], True)
    assert replayed["max_input_difference"] < 1e-4 * 160


def test_after_ctrl_c_the_holding_controller_keeps_the_nodes_arm_in_place(tmp_path, sourced):
    with arm(tmp_path, sourced, 500) as manager:
        node = real.start_node(manager)
        manager.mover("joint_trajectory")(START, MOVED, 2.5)
        manager.until(lambda: is_at(manager, MOVED))
        first = len(manager.states)
        manager.end(node, signal.SIGINT)
        manager.watch(3)
        assert np.abs(np.array(manager.states[first:])[:, 1:7] - MOVED).max() < 0.05

        again = manager.start("node", *node.args)
        manager.until(lambda: "switched to effort_controller" in manager.log("node"))
        manager.mover("joint_trajectory")(np.array(manager.states[-1][1:7]), START, 2.5)
        manager.until(lambda: is_at(manager, START))
        assert again.poll() is None


def test_after_a_kill_in_mid_move_the_watchdog_has_the_arm_brought_to_rest(tmp_path, sourced):
    with arm(tmp_path, sourced, 500) as manager:
        node = real.start_node(manager)
        manager.mover("joint_trajectory")(START, MOVED, 2.5)
        manager.until(lambda: manager.states[-1][1] > (START[0] + MOVED[0]) / 2)
        os.kill(real.controller_of(node), signal.SIGKILL)
        moved = manager.watch(4)
        assert np.abs(moved[-100:, 7:]).max() < 0.02
        assert "Activating controllers: [ holding_controller" in manager.log("manager")
