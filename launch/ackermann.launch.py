"""The ackermann scenario. List its arguments with --show-args."""

from launch import LaunchDescription

from pcmpc_ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("ackermann")
