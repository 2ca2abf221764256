# Masnadi-Shirazi and Rao (2013): block ICA, the state coherence transform, and a GM-PHD filter.
# docs/methods/ica-phd.md says when to choose it.
localization:
  algorithm: ica-sct
tracking:
  algorithm: gm-phd
separation:
  algorithm: aligned-ica
