"""Simulated scenes, and the scores of a result against their truth."""
