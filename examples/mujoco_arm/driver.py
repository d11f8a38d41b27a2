"""A URDF in MuJoCo on the wall clock, with the topics of a ros2_control robot.

It publishes `joint_states`, and holds the last torques from `effort_controller/commands`.
Until the first of those, its brakes are on. It knows nothing of pcmpc_ros.
"""

from __future__ import annotations

import signal
import time
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

SHIPPED = Path(__file__).resolve().parents[2] / "pcmpc_ros" / "models" / "arm.urdf"


def loaded(urdf: str, payload: float) -> mujoco.MjModel:
    """With no meshes, and this many kilograms more in its last moving link."""
    robot = ElementTree.parse(urdf).getroot()
    for link in robot.findall("link"):
        for shape in (*link.findall("visual"), *link.findall("collision")):
            link.remove(shape)
    ElementTree.SubElement(
        ElementTree.SubElement(robot, "mujoco"), "compiler", balanceinertia="true"
    )
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
    model.opt.timestep, model.opt.integrator = 0.0005, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    model.body_mass[model.jnt_bodyid[-1]] += payload
    mujoco.mj_setConst(model, mujoco.MjData(model))
    return model


def at_zero(model: mujoco.MjModel) -> list[float]:
    """As near as the joints' limits allow."""
    return [min(max(0.0, lower), upper) for lower, upper in model.jnt_range.tolist()]


class ArmDriver(Node):
    def __init__(self) -> None:
        super().__init__("mujoco_arm_driver")
        urdf = self.declare_parameter("urdf", str(SHIPPED)).value
        self._model = loaded(urdf, self.declare_parameter("payload", 0.0).value)
        self._data = mujoco.MjData(self._model)
        pose = [0.3, 0.4, 1.2, 0.0, 0.6, 0.0] if urdf == str(SHIPPED) else at_zero(self._model)
        self._data.qpos = self.declare_parameter("start", pose).value
        self._has_velocities = self.declare_parameter("velocities", True).value
        self._joints = [self._model.joint(index).name for index in range(self._model.njnt)]
        self._released: float | None = None
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self._command, 1)
        self.create_timer(1 / self.declare_parameter("rate", 250.0).value, self._publish)

    def _catch_up(self) -> None:
        while self._released and self._data.time < time.monotonic() - self._released:
            mujoco.mj_step(self._model, self._data)

    def _command(self, message: Float64MultiArray) -> None:
        self._catch_up()
        if len(message.data) == len(self._joints):
            self._data.qfrc_applied = message.data
            self._released = self._released or time.monotonic()
        else:
            self.get_logger().error(f"expected {self._joints}", throttle_duration_sec=1.0)

    def _publish(self) -> None:
        self._catch_up()
        positions, velocities = self._data.qpos.tolist(), self._data.qvel.tolist()
        velocities *= self._has_velocities
        message = JointState(name=self._joints, position=positions, velocity=velocities)
        message.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(message)


def main() -> None:
    # Raised inside rclpy's C code, a KeyboardInterrupt would come out as another error.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    executor.add_node(driver := ArmDriver())
    while not interrupts:
        executor.spin_once(timeout_sec=0.1)
    driver.destroy_node()
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
