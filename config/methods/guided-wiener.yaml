# The default method. To tune it, copy this file and add parameters beside a stage's `algorithm`;
# docs/reference/parameters.md lists them.
conditioning:
  algorithm: standard
localization:
  algorithm: steered-response
tracking:
  algorithm: many-measurement-kalman
separation:
  algorithm: spatial-wiener
