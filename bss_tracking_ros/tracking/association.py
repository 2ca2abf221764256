"""Share a block's measurements softly among the tracks and uniform clutter."""

import math

import numpy as np

from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.types import Floats

ROUNDS = 3  # of expectation and maximisation, for the shares
# Columns of `sums`, which has a row for each track.
EVIDENCE, INFORMATION, INNOVATION, ELEVATION = range(4)


@kernel
def associate(
    azimuth: Floats,
    elevation: Floats,
    spread: Floats,
    weight: Floats,
    predicted: Floats,
    clutter_prior: float,
    sums: Floats,
    unexplained: Floats,
) -> None:
    """Fill `sums` (n_tracks, 4), and `unexplained` with the weight that clutter keeps.

    `predicted` (n_tracks, 3) holds each track's azimuth, its variance, and its prior weight.
    Errors follow Student's t with four degrees of freedom, since reflections give them long tails.
    `EVIDENCE` is a track's total weight and `INFORMATION` its total precision. `INNOVATION` and
    `ELEVATION` are means, weighted by precision.
    """
    n_tracks, count = len(predicted), len(azimuth)
    error, stretch = np.empty((count, n_tracks)), np.empty((count, n_tracks))
    density = np.empty((count, n_tracks))
    for i in range(count):
        for k in range(n_tracks):
            variance = spread[i] ** 2 + predicted[k, 1]
            error[i, k] = azimuth[i] - predicted[k, 0]
            error[i, k] -= math.tau * math.floor(error[i, k] / math.tau + 0.5)
            stretch[i, k] = 1 + error[i, k] ** 2 / (4 * variance)
            density[i, k] = 0.375 / (stretch[i, k] ** 2 * math.sqrt(stretch[i, k] * variance))
    shares, clutter = predicted[:, 2].copy(), clutter_prior
    for _ in range(ROUNDS):
        sums[:] = 0
        for i in range(count):
            total = clutter / math.tau
            for k in range(n_tracks):
                total += shares[k] * density[i, k]
            unexplained[i] = weight[i] * clutter / math.tau / total
            for k in range(n_tracks):
                owned = weight[i] * shares[k] * density[i, k] / total
                precision = owned / (stretch[i, k] * spread[i] ** 2)
                sums[k, EVIDENCE] += owned
                sums[k, INFORMATION] += precision
                sums[k, INNOVATION] += precision * error[i, k]
                sums[k, ELEVATION] += precision * elevation[i]
        clutter = clutter_prior + unexplained.sum()
        for k in range(n_tracks):
            shares[k] = predicted[k, 2] + sums[k, EVIDENCE]
    for k in range(n_tracks):
        sums[k, INNOVATION] /= sums[k, INFORMATION] + 1e-30
        sums[k, ELEVATION] /= sums[k, INFORMATION] + 1e-30
