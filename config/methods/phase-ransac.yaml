# Traa (2013): wrapped lines in the phase differences, directional filters, and masks.
# docs/methods/phase-ransac.md says when to choose it.
localization:
  algorithm: phase-ransac
tracking:
  algorithm: wrapped-kalman  # or sphere-particles, or phase-particles
separation:
  algorithm: phase-mask
