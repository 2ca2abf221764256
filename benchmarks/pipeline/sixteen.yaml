# bss-tracking simulate benchmarks/pipeline/sixteen.yaml --out SCENE
#
# The heaviest case for benchmarks.pipeline.speed: four walking talkers at once, around 16 microphones.
room: {size: [6.0, 5.0, 2.8], t60: 0.3}
duration: 12
seed: 0

arrays:
  - array: minidsp_uma16
    position: [3.0, 2.5, 1.0]

talkers:
  - path: [[0, 4.5, 2.0, 1.5], [12, 4.5, 3.0, 1.5]]
    start: 0.3
    speech: [&a {file: ../../demo/three_talkers.flac, channel: 1, clip: [0.7, 3.15]}, *a, *a, *a]
  - path: [[0, 3.5, 4.0, 1.5], [12, 2.5, 4.0, 1.5]]
    start: 0.6
    speech: [&b {file: ../../demo/three_talkers.flac, channel: 1, clip: [4.7, 6.55]}, *b, *b, *b, *b]
  - path: [[0, 1.5, 3.0, 1.5], [12, 1.5, 2.0, 1.5]]
    start: 0.9
    speech: [&c {file: ../../demo/three_talkers.flac, channel: 1, clip: [9.95, 12.45]}, *c, *c, *c]
  - path: [[0, 2.5, 1.0, 1.5], [12, 3.5, 1.0, 1.5]]
    start: 1.4
    speech: [*a, *b, *a, *b]

noise: {diffuse_snr_db: 25, sensor_snr_db: 50}
