"""The tracker of `ica-phd`: a labelled Gaussian-mixture PHD filter."""
