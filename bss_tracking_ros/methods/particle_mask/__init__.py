"""`particle-mask`: GCC-PHAT in mel bands, track-before-detect particles, and masks."""
