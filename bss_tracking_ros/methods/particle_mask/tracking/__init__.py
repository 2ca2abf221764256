"""The tracker of `particle-mask`: Pertilä's track-before-detect particle filters."""
