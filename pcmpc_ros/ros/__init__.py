"""The nodes, and what starts them. No other folder imports rclpy."""
