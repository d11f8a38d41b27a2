"""Starts and ends the processes of a run. Nothing here imports rclpy."""
