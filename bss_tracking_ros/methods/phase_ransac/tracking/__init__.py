"""Traa's filters on the circle and the sphere, as trackers."""
