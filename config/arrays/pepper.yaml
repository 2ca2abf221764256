# The head of the Pepper robot. It expects 4 channels at 48 kHz, 16 bit.
# The positions are from published configurations, in their axes, and were not checked on hardware.
# Sources disagree on the channels' order; `bss-tracking doctor --from 0,90` tells.
name: pepper
channels: [0, 1, 2, 3]
microphones:
  - [-0.0267, 0.0343, 0.0]
  - [-0.0267, -0.0343, 0.0]
  - [0.0313, 0.0343, 0.0]
  - [0.0313, -0.0343, 0.0]
