"""The probabilistic multi-hypothesis tracker, `pmht`."""
