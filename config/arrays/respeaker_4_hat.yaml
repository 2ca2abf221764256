# Seeed ReSpeaker 4-mic hat. It expects 4 channels at 16 kHz, 32 bit. They run clockwise, the
# opposite way to the USB model's.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: respeaker_4_hat
channels: [0, 1, 2, 3]
microphones:
  - [-0.0405, 0.0, 0.0]
  - [0.0, 0.0405, 0.0]
  - [0.0405, 0.0, 0.0]
  - [0.0, -0.0405, 0.0]
