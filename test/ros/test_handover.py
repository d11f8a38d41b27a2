"""The switch between a controller that holds and the one that takes our commands."""

import pytest
import rclpy
from std_msgs.msg import Float64MultiArray

from pcmpc_ros.ros.handover import Handover
from pcmpc_ros.ros.heartbeat import Beat

services = pytest.importorskip("controller_manager_msgs.srv", reason="needs ros2_control")


def test_the_holder_lets_go_only_once_the_commands_have_a_listener(rig):
    asked, topic = [], f"{rig.namespace}/efforts/commands"

    def switch(request, answer):
        asked.append(request.activate_controllers)
        return answer

    rig.node.create_service(
        services.SwitchController, "controller_manager/switch_controller", switch
    )
    rig.listen(topic)  # as a recorder does
    handover = Handover(rig.node, Beat(topic, "array", [], "", "wall", 1.0, "holder"))
    rig.until(lambda: handover.hold([]) or asked)
    rig.each_beat = handover.take_back
    rig.beats(20)
    assert asked == [["holder"]]

    driver = rclpy.create_node("efforts", namespace=rig.namespace)
    driver.create_subscription(Float64MultiArray, topic, lambda _: None, 1)
    rig.until(lambda: len(asked) > 1)
    driver.destroy_node()
    assert asked == [["holder"], ["efforts"]]
