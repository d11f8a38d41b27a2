"""The control loop without ROS: what the nodes, `simulate` and replay all run."""
