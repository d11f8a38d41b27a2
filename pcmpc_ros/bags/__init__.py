"""Write, read and replay rosbag2 folders, with no ROS installed."""
