"""Where the capture node gets its audio: a file, a sound card, or another package's topic."""
