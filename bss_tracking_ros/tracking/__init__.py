"""Tracking stages: measurements in, labelled tracks out."""
