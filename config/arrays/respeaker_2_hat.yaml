# Seeed ReSpeaker 2-mic hat. It expects 2 channels.
# The spacing is from published configurations, and was not checked on hardware. They give no axes:
# channel 0 is taken as the left microphone (+y).
name: respeaker_2_hat
channels: [0, 1]
microphones:
  - [0.0, 0.029, 0.0]
  - [0.0, -0.029, 0.0]
