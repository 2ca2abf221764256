"""Resampling, for any particle filter."""

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """`count` indexes, each as often as its weight says, give or take one (systematic resampling).

    Independent draws would make a set that hears nothing wander, and lose its variety.
    """
    running = np.cumsum(weights)
    return np.searchsorted(running, running[-1] * (np.arange(1, count + 1) - rng.random()) / count)
