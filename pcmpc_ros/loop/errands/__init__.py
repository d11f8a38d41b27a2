"""An action's goal from its start to its result, with no ROS."""
