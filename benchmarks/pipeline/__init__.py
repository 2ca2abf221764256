"""Benchmarks of all stages together, without ROS."""
