"""What a URDF's <ros2_control> tags say that the drivers take."""

from __future__ import annotations

from xml.etree.ElementTree import Element


def offered_interfaces(robot: Element) -> dict[str, tuple[str, ...]]:
    """Each joint's command interfaces. Empty where no tag offers any."""
    offered: dict[str, tuple[str, ...]] = {}
    for joint in robot.findall("ros2_control/joint"):
        names = tuple(each.get("name", "") for each in joint.findall("command_interface"))
        if names:
            name = joint.get("name", "")
            offered[name] = tuple(dict.fromkeys(offered.get(name, ()) + names))
    return offered
