"""Parameter files and models, found by name and read as ROS reads them."""
