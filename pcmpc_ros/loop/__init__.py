"""Decides each command, with no ROS: the pilot, delay and the tick."""
