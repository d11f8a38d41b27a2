"""The nodes and their start. The files here serve several. Only this folder imports rclpy."""
