"""The least that an rclpy node can do. Arguments: `state` or `timer`, a period, an executor."""

import contextlib
import sys

import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, on_timer = rclpy.create_node("echo"), sys.argv[1] == "timer"
    publisher = node.create_publisher(Float64MultiArray, "command", 10)
    command = Float64MultiArray(data=[0.0])
    answer = (lambda _: None) if on_timer else (lambda _: publisher.publish(command))
    node.create_subscription(JointState, "state", answer, qos_profile_sensor_data)
    if on_timer:
        node.create_timer(float(sys.argv[2]), lambda: publisher.publish(command))
    else:
        node.create_timer(1.0, lambda: None)  # lets Ctrl-C through
    with contextlib.suppress(KeyboardInterrupt):
        if sys.argv[3] == "standard":
            rclpy.spin(node)
        else:
            from rclpy.experimental.events_executor import EventsExecutor

            executor = EventsExecutor()
            executor.add_node(node)
            while True:
                executor.spin_once(0.1)
