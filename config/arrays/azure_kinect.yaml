# Microsoft Azure Kinect. It expects 7 channels at 48 kHz, 32 bit.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: azure_kinect
channels: [0, 1, 2, 3, 4, 5, 6]
microphones:
  - [0.0, 0.0, 0.0]
  - [-0.04, 0.0, 0.0]
  - [-0.02, 0.035, 0.0]
  - [0.02, 0.035, 0.0]
  - [0.04, 0.0, 0.0]
  - [0.02, -0.035, 0.0]
  - [-0.02, -0.035, 0.0]
