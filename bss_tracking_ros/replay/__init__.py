"""Run the pipeline over stored audio, with no ROS: one recording, or a whole archive."""
