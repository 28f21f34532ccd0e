"""Reading selected fields from serialised ROS messages, by their definitions."""
