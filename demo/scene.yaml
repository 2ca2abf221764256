# bss-tracking simulate demo/scene.yaml --out scene
#
# One talker walks past a ReSpeaker while another sits. The speech is cut from the demo recording,
# where one voice is alone, so it brings a little of that room along. Dry speech is better.
room: {size: [6.0, 5.0, 2.8], t60: 0.3}
duration: 9
seed: 0

arrays:
  - array: respeaker_usb_4
    position: [3.0, 2.4, 1.1]

talkers:
  - path:  # time, x, y, z
      - [0, 4.2, 1.2, 1.6]
      - [9, 4.2, 3.6, 1.6]
    start: 0.5
    speech:
      - {file: three_talkers.flac, channel: 1, clip: [0.7, 3.15]}
      - {file: three_talkers.flac, channel: 1, clip: [12.7, 13.55], start: 4.0}
      - {file: three_talkers.flac, channel: 1, clip: [0.7, 3.15], start: 5.8}
  - position: [1.9, 3.1, 1.3]
    start: 2.0
    level_db: -2
    speech:
      - {file: three_talkers.flac, channel: 1, clip: [4.7, 6.55]}
      - {file: three_talkers.flac, channel: 1, clip: [9.95, 12.75], start: 5.0}

noise: {diffuse_snr_db: 25, sensor_snr_db: 50}
mismatch: {gain_db: 0.7, position: 0.0005}
