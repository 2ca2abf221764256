# Seeed ReSpeaker 6-mic hat. It expects 8 channels at 16 kHz, 32 bit. Channels 6 and 7 both carry
# playback, and the first is used.
# The positions are from published configurations, in their axes, and were not checked on hardware.
name: respeaker_6_hat
channels: [0, 1, 2, 3, 4, 5]
playback_channel: 6
microphones:
  - [-0.0232, 0.0401, 0.0]
  - [-0.0463, 0.0, 0.0]
  - [-0.0232, -0.0401, 0.0]
  - [0.0232, -0.0401, 0.0]
  - [0.0463, 0.0, 0.0]
  - [0.0232, 0.0401, 0.0]
