"""A MuJoCo cart-pole on the wall clock, with the topics of a ros2_control robot.

Like joint_state_broadcaster, it publishes `joint_states`. Like forward_command_controller, it
holds the last command from `effort_controller/commands`. It knows nothing of pcmpc_ros.
"""

from __future__ import annotations

import math
import random
import signal
import time
from pathlib import Path

import mujoco
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

PUSH_DURATION = 0.1


class Driver(Node):
    def __init__(self) -> None:
        super().__init__("mujoco_driver")
        rate = self.declare_parameter("rate", 200.0).value
        # A sideways push on the pole, in newtons, this many seconds after the first command.
        self._push_force = self.declare_parameter("push_force", 1.5).value
        self._push_after = self.declare_parameter("push_after", 4.0).value
        self._noise = self.declare_parameter("noise", 0.0).value  # on the positions
        self._push_time = math.inf
        self._model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("cartpole.xml")))
        self._data = mujoco.MjData(self._model)
        mujoco.mj_resetDataKeyframe(self._model, self._data, 0)
        self._started = time.monotonic()
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "effort_controller/commands", self._command, 1)
        self.create_timer(1 / rate, self._publish)

    def _catch_up(self) -> None:
        now = time.monotonic() - self._started
        while self._data.time < now:
            pushed = 0 <= self._data.time - self._push_time < PUSH_DURATION
            self._data.body("pole").xfrc_applied[0] = self._push_force * pushed
            mujoco.mj_step(self._model, self._data)

    def _command(self, message: Float64MultiArray) -> None:
        self._catch_up()
        if len(message.data) != self._model.nu:
            self.get_logger().error(f"expected {self._model.nu} values", throttle_duration_sec=1.0)
            return
        self._data.ctrl[:] = message.data
        self._push_time = min(self._push_time, self._data.time + self._push_after)

    def _publish(self) -> None:
        self._catch_up()
        message = JointState(name=["pole", "cart"])
        message.header.stamp = self.get_clock().now().to_msg()
        message.position = [
            random.gauss(self._data.joint(name).qpos[0].item(), self._noise)
            for name in message.name
        ]
        message.velocity = [float(self._data.joint(name).qvel[0]) for name in message.name]
        self._states.publish(message)


def main() -> None:
    # Raised inside rclpy's C code, a KeyboardInterrupt would come out as another error.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    executor.add_node(driver := Driver())
    while not interrupts:
        executor.spin_once(timeout_sec=0.1)
    driver.destroy_node()
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
