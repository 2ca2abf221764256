# miniDSP UMA-8. It expects 8 channels at 48 kHz, 32 bit, which needs the raw firmware. Channel 7 is
# not a microphone.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: minidsp_uma8
channels: [0, 1, 2, 3, 4, 5, 6]
microphones:
  - [0.0, 0.0, 0.0]
  - [0.0, 0.043, 0.0]
  - [0.037, 0.021, 0.0]
  - [0.037, -0.021, 0.0]
  - [0.0, -0.043, 0.0]
  - [-0.037, -0.021, 0.0]
  - [-0.037, 0.021, 0.0]
