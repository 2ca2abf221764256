# Seeed ReSpeaker USB 4-mic array v2. It expects 6 channels at 16 kHz, 16 bit, which needs the
# 6-channel firmware. Channel 0 is the device's own processed output.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: respeaker_usb_4
channels: [1, 2, 3, 4]
playback_channel: 5
microphones:
  - [-0.032, 0.0, 0.0]
  - [0.0, -0.032, 0.0]
  - [0.032, 0.0, 0.0]
  - [0.0, 0.032, 0.0]
