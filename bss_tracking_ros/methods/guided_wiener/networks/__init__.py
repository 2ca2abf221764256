"""Weights, as lists of layers. See `core/network.py`."""
