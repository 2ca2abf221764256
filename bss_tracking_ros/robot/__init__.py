"""What a robot does with tracks, and what its motion does to them. Nothing here knows ROS."""
