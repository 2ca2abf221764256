# Sony PlayStation Eye. It expects 4 channels, 16 bit. The middle two microphones are swapped in the
# stream, and the positions allow for that.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: ps3_eye
channels: [0, 1, 2, 3]
microphones:
  - [0.0, -0.03, 0.0]
  - [0.0, 0.01, 0.0]
  - [0.0, -0.01, 0.0]
  - [0.0, 0.03, 0.0]
