format: 1
duration: 1.0
version: 0.2.0
input: run.mcap
heading: null
array:
  name: respeaker_usb_4
  channels: [1, 2, 3, 4]
  playback_channel: 5
  microphones:
  - [-0.032, 0.0, 0.0]
  - [0.0, -0.032, 0.0]
  - [0.032, 0.0, 0.0]
  - [0.0, 0.032, 0.0]
method:
  conditioning: {algorithm: standard, rate: 16000, cancel_echo: true, skip_dead_microphones: true}
  localization: {algorithm: steered-response, min_frequency: 250.0, max_frequency: 7250.0,
    noise_margin: 4.0, noise_memory: 1.5, echo_share: 0.25, smoothing: 0.023, min_onset: 0.35,
    min_coherence: 0.6}
  tracking: {algorithm: many-measurement-kalman, max_speakers: 4, hold: 5.0, id_memory: 30.0,
    id_reach_deg: 35.0, reach: 5.0, birth_threshold: 1.4, agility_deg: 10.0, speech_only: true}
  separation: {algorithm: spatial-wiener, output: wiener, lookback: 0.7, speaker_memory: 0.24,
    noise_memory: 3.2, prior: 0.16, direct_share: 0.8, loading: 0.01, smoothing: 0.027,
    floor: 0.01, network: true, refresh: 0.064, skip_frames: false}
topic: /audio
fingerprint:
  place: c8b6d16f72a6ec48
  inputs:
  - {name: run.mcap, size: 332385, mtime_ns: 1798127021450312967}
  heading: null
  reading: {topic: '', motion: auto, fixed_frame: '', frame_id: '', rate: 0, n_channels: 0,
    sample_format: ''}
  report: false
  bag: false
  whisper: null
start_time: 1798126905.7990172
notes: ['Audio: /audio, 6 channels at 16000 Hz.', 'Heading: none in the bag; the array
    is taken as still.']
files: {speaker_1.wav: 64092, speakers.labels.txt: 28, speakers.rttm: 56, tracks.csv: 753}
