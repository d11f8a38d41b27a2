"""Nodes that estimate their state, from several sensors or from positions alone."""

from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from helpers import ROOT
from rig import LONG_TIMEOUT, SHORT_TIMEOUT
from sensor_msgs.msg import Imu, JointState

from pcmpc_ros.scenario.parameter_file import write_parameter_file

SENSORS = {
    "model": "quadrotor",
    "state_topic": "imu",
    "state_type": "imu",
    "measured": ["roll", "pitch", "wx", "wy", "wz"],
    "sensors.pose.type": "pose",
    "sensors.pose.measured": ["x", "y", "z", "yaw"],
}


@pytest.mark.slow
def test_a_quadrotor_flies_from_a_slow_pose_and_a_fast_imu_and_replays_exactly(rig, pcmpc):
    plant = {"period": 0.005, "sensors.pose.rate": 30.0, "noise": 1e-3, "steps": 900, "speed": 0.0}
    filtering = {"estimated_parameters": ["mass"], "plant_parameters.mass": 1.2}
    write_parameter_file(Path("a.yaml"), {"pcmpc_controller": SENSORS})
    changes = (
        word for n, value in (plant | filtering).items() for word in ("--set", f"{n}={value}")
    )
    run = rig.start(
        "-m", "pcmpc_ros", "run", "a.yaml", "--bag", "bag", "--namespace", rig.namespace, *changes
    )
    assert run.wait() == 0, run.log
    last = pcmpc.json("analyze", "bag")["last_state"]
    assert [last[name] for name in "xyz"] == pytest.approx([0, 0, 0], abs=0.02)
    assert "Measured and estimated" in Path("bag_report.html").read_text()
    replayed = pcmpc.json("replay", "bag")
    assert (replayed["max_input_difference"], replayed["warnings"]) == (0, [])
    assert replayed["statuses"]["converged"] >= 900


@pytest.mark.parametrize("ceasing", ["imu", "pose"])
def test_an_estimate_hides_no_dead_sensor(rig, ceasing):
    messages = {"imu": Imu(), "pose": PoseStamped()}
    publishers = {n: rig.node.create_publisher(type(m), n, 10) for n, m in messages.items()}
    rig.node.create_timer(0.01, lambda: [publishers[n].publish(m) for n, m in messages.items()])
    commands = rig.listen("command")
    node = rig.controller({**SENSORS, "state_timeout": SHORT_TIMEOUT, "safe_input": [1.0] * 4})
    rig.until(lambda: len(commands) > 10)
    assert commands[-1].data == pytest.approx([9.81 / 4] * 4, abs=0.01)
    del messages[ceasing]
    rig.until(lambda: list(commands[-1].data) == [1.0] * 4)
    rig.until(lambda: f"no usable state on {rig.namespace}/{ceasing}" in node.log)


def test_the_cart_pole_swings_up_in_mujoco_from_noisy_positions_alone(rig):
    example, states = ROOT / "examples" / "mujoco_cartpole", rig.listen("joint_states", JointState)
    rig.start(
        example / "driver.py", "--ros-args", "-r", f"__ns:={rig.namespace}", "-p", "noise:=0.001"
    )
    rig.until(lambda: states)
    changes = "--params-file", example / "encoders.yaml", "-p", f"state_timeout:={LONG_TIMEOUT}"
    rig.start_node("pcmpc_controller", example / "cartpole.yaml", *changes)
    rig.until(
        lambda: len(states) > 200 and all(np.abs(s.position).max() < 0.03 for s in states[-200:])
    )
    assert max(state.position[0] for state in states) > 3
