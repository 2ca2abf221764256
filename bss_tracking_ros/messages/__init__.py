"""Fill and read ROS messages by their fields, so that rclpy's and a bag's classes both serve."""
