# MATRIX Voice. It expects 8 channels at 48 kHz, 16 bit.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: matrix_voice
channels: [0, 1, 2, 3, 4, 5, 6, 7]
microphones:
  - [0.0, 0.0, 0.0]
  - [-0.0381, 0.0036, 0.0]
  - [-0.021, 0.032, 0.0]
  - [0.012, 0.0364, 0.0]
  - [0.0359, 0.0133, 0.0]
  - [0.0328, -0.0198, 0.0]
  - [0.005, -0.038, 0.0]
  - [-0.0266, -0.0276, 0.0]
