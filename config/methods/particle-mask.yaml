# Pertilä (2013): mel-band GCC-PHAT, track-before-detect particle filters, and direction masks.
# docs/methods/particle-mask.md says when to choose it.
conditioning:
  rate: 16000  # the paper's is 48000, at which the streams keep the band above 8 kHz
localization:
  algorithm: mel-gcc
tracking:
  algorithm: track-before-detect
separation:
  algorithm: direction-mask
