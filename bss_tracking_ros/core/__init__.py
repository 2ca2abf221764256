"""Geometry, the stage types, the STFT and small-matrix kernels: what all stages share."""
