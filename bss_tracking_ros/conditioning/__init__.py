"""What comes before the stages: offsets, dead microphones and the robot's own voice."""
