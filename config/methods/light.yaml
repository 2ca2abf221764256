# The default method for small boards. docs/methods/guided-wiener.md has what it saves and costs.
localization:
  max_frequency: 4500
separation:
  skip_frames: true
  refresh: 0.128
