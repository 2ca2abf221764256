# MATRIX Creator. It expects 8 channels at 48 kHz, 16 bit.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: matrix_creator
channels: [0, 1, 2, 3, 4, 5, 6, 7]
microphones:
  - [0.0201, -0.0485, 0.0]
  - [-0.0201, -0.0485, 0.0]
  - [-0.0485, -0.0201, 0.0]
  - [-0.0485, 0.0201, 0.0]
  - [-0.0201, 0.0485, 0.0]
  - [0.0201, 0.0485, 0.0]
  - [0.0485, 0.0201, 0.0]
  - [0.0485, -0.0201, 0.0]
