"""Benchmarks of the running ROS graph."""
