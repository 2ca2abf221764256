# miniDSP UMA-16, lying flat. It expects 16 channels at up to 48 kHz, 24 bit.
# The positions are from published configurations, in their axes, and were not checked on hardware.
# Sources disagree on whether the layout is mirrored; `bss-tracking doctor --from 0,90` tells.
name: minidsp_uma16
channels: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
microphones:
  - [0.021, -0.063, 0.0]
  - [0.063, -0.063, 0.0]
  - [0.021, -0.021, 0.0]
  - [0.063, -0.021, 0.0]
  - [0.021, 0.021, 0.0]
  - [0.063, 0.021, 0.0]
  - [0.021, 0.063, 0.0]
  - [0.063, 0.063, 0.0]
  - [-0.063, 0.063, 0.0]
  - [-0.021, 0.063, 0.0]
  - [-0.063, 0.021, 0.0]
  - [-0.021, 0.021, 0.0]
  - [-0.063, -0.021, 0.0]
  - [-0.021, -0.021, 0.0]
  - [-0.063, -0.063, 0.0]
  - [-0.021, -0.063, 0.0]
