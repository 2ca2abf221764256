"""Separation stages: blocks and tracks in, one audio stream per speaker out."""
