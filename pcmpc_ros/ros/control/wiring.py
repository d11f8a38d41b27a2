"""Finds in the ROS graph why messages do not get through, which DDS itself keeps quiet about."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from pcmpc_ros.messages.adapters import MESSAGE_TYPES
from pcmpc_ros.messages.state_tracker import StateTracker
from pcmpc_ros.scenario.parameter_file import RECORDER
from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import fields_of
from pcmpc_ros.settings.sensors import Sensor

_ONLOOKERS = (RECORDER, "rosbag2_recorder", "_ros2cli")  # they subscribe, but drive nothing


class Wiring:
    def __init__(self, node: Node, settings: ControllerSettings, sensors: list[Sensor]) -> None:
        self._node, self._settings, self._sensors = node, settings, sensors
        self._command, self._reference = (
            node.resolve_topic_name(topic)
            for topic in (settings.command_topic, settings.reference_topic)
        )

    def why_no_state(self, main: StateTracker, now: int) -> str:
        pairs = list(zip(self._sensors, [main, *main.others], strict=True))
        sensor, tracker = next((pair for pair in pairs if pair[1].overdue(now)), pairs[0])
        its = "state_" if tracker is main else f"sensors.{sensor.name}."
        wanted, topic = MESSAGE_TYPES[sensor.type], self._node.resolve_topic_name(sensor.topic)
        publishers = self._node.get_publishers_info_by_topic(topic)
        types = sorted({publisher.topic_type for publisher in publishers})
        overdue = tracker.overdue(now)
        if not types:
            cause = f"nothing publishes there. Check the driver, {its}topic and ROS_DOMAIN_ID"
        elif wanted not in types:
            cause = f"it carries {', '.join(types)}, but {its}type expects {wanted}"
        elif tracker.complaint:
            cause = tracker.complaint
        elif len(overdue) < len(sensor.fields):
            cause = f"its messages lack {', '.join(overdue)}. Check {its}fields"
            if tracker is main:
                cause += ", or list only what the driver gives in measured"
        else:
            cause = "its publisher is silent, repeats one stamp, or does not fit state_reliability"
        return f"no usable state on {topic}: {cause}"

    def faults(self) -> list[str]:
        return sorted({*self._command_faults(), *self._reference_faults()})

    def _command_faults(self) -> list[str]:
        topic, ours = self._command, MESSAGE_TYPES[self._settings.command_type]
        listeners = self._node.get_subscriptions_info_by_topic(topic)
        drivers = [each for each in listeners if not each.node_name.startswith(_ONLOOKERS)]
        faults = [] if drivers else [f"nobody subscribes to {topic}. Check command_topic"]
        for driver in drivers:
            who = f"{driver.node_name} subscribes to {topic}"
            if driver.topic_type != ours:
                faults.append(
                    f"{who} as {driver.topic_type}, but we send {ours}. "
                    + _cure("command_type", driver)
                )
            elif driver.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                faults.append(f"{who} as latched, but commands are volatile. Change its durability")
        return faults

    def _reference_faults(self) -> list[str]:
        settings, faults = self._settings, []
        ours = MESSAGE_TYPES[settings.reference_type]
        for publisher in self._node.get_publishers_info_by_topic(self._reference):
            who = f"{publisher.node_name} publishes {publisher.topic_type} on {self._reference}"
            is_reliable = publisher.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT
            if not settings.reference_parameters:
                faults.append(f"{who}, but reference_parameters is not set, so it is ignored")
            elif publisher.topic_type != ours:
                cure = _cure("reference_type", publisher)
                faults.append(f"{who}, but we expect {ours}. {cure}")
            elif settings.reference_reliability == "reliable" and not is_reliable:
                faults.append(f"{who} best-effort, which reference_reliability shuts out")
        return faults


def _cure(setting: str, peer: Any) -> str:
    choices = fields_of(ControllerSettings)[setting].metadata["check"].choices
    fitting = [name for name in choices if MESSAGE_TYPES[name] == peer.topic_type]
    return f"Set {setting} to {fitting[0]}" if fitting else f"No {setting} fits that"
