"""The MuJoCo arm's example, on the wall clock."""

import numpy as np
import pytest
from helpers import ROOT
from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

EXAMPLE = ROOT / "examples" / "mujoco_arm"


@pytest.mark.slow
def test_a_urdf_and_a_parameter_file_hold_and_move_an_arm_in_mujoco(rig, pcmpc):
    states = rig.listen("joint_states", JointState)
    commands = rig.listen("effort_controller/commands")
    references = rig.node.create_publisher(JointTrajectory, "joint_trajectory", 1)
    bag = rig.folder / "bag"
    rig.start(EXAMPLE / "driver.py", "--ros-args", "-r", f"__ns:={rig.namespace}")
    rig.until(lambda: states)
    run = rig.start(
        "-m", "pcmpc_ros", "run", EXAMPLE / "arm.yaml", "--no-simulator", "--bag", bag,
        "--namespace", rig.namespace,
    )  # fmt: skip
    rig.until(lambda: len(commands) > 100 and references.get_subscription_count())
    found = np.array(states[0].position)
    assert np.abs([state.position - found for state in states]).max() < 1e-3

    goal = found + np.array([0.5, 0.3, -0.4, 0.6, -0.5, 0.7])
    point = JointTrajectoryPoint(
        positions=goal[::-1].tolist(),
        velocities=[0.0] * 6,
        time_from_start=Duration(seconds=2).to_msg(),
    )
    references.publish(JointTrajectory(joint_names=states[0].name[::-1], points=[point]))
    rig.until(lambda: np.abs(states[-1].position - goal).max() < 1e-3 or "safe stop" in run.log)
    assert "safe stop" not in run.log
    arrived = len(commands)  # a busy machine drops ticks, so they are counted and not timed
    rig.until(lambda: len(commands) > arrived + 200)
    assert run.end() == 0, run.log
    replayed = pcmpc.json("replay", bag)
    assert replayed["max_input_difference"] <= 1e-9
    assert replayed["statuses"]["converged"] > 200
