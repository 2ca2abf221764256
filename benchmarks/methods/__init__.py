"""A benchmark for each method."""
