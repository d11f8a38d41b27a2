"""One ROS context for the process, and a Rig for each test."""

import signal

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions
from rig import Rig


@pytest.fixture(scope="session")
def _ros():
    # A shell's background job ignores Ctrl-C, and ros2 launch would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def rig(_ros, tmp_path):
    made = Rig(tmp_path)
    yield made
    made.close()
