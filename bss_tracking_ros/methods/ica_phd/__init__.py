"""`ica-phd`: blockwise ICA, the state coherence transform, and a GM-PHD filter."""
