# Seeed ReSpeaker XVF3800. It expects 6 channels at 16 kHz, which needs the 6-channel firmware.
# Channels 0 and 1 are not microphones.
# The positions are from published configurations, in their axes, and were not checked on hardware.
# The order of the microphones on channels 2 to 5 is assumed.
name: respeaker_xvf3800
channels: [2, 3, 4, 5]
microphones:
  - [0.033, -0.033, 0.0]
  - [0.033, 0.033, 0.0]
  - [-0.033, 0.033, 0.0]
  - [-0.033, -0.033, 0.0]
