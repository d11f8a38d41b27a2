"""Runs leg.yaml. Add simulator:=false to drive a real plant."""

from pathlib import Path

from pcmpc_ros.launching import launch_description


def generate_launch_description():
    return launch_description(Path(__file__).with_name("leg.yaml"))
