# Taseska and Habets (2018): positions from several arrays, and distortionless filters.
# docs/methods/informed-mvdr.md says when to choose it.
localization:
  algorithm: phase-doa
tracking:
  algorithm: pmht
separation:
  algorithm: informed-mvdr
