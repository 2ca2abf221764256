"""Pertilä's Algorithm 1: from the bands' peaks to a sharp likelihood of each azimuth."""

import math

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

CELLS = 180  # of azimuth, from 0
AZIMUTHS = np.arange(CELLS) * math.tau / CELLS


def log_ratio(likelihood: float, floor: float) -> float:
    """Equation 18. The background (19) is a pseudo-likelihood's mean, which never changes."""
    return math.log(max(likelihood, floor) / (1 / CELLS + floor))


class PseudoLikelihood:
    """Each peak stands for a normal density of deviation `spread`, on a `floor`."""

    def __init__(self, spread: float, floor: float) -> None:
        self._spread, self._floor = spread, floor
        self._logs = np.log1p(self._density(AZIMUTHS - AZIMUTHS[:, None]) / floor)

    def __call__(self, azimuth: Floats, weights: Floats) -> Floats:
        """A likelihood (n, CELLS) for each row of `weights` (n, n_peaks), the factors' powers."""
        logs = binned(azimuth, weights) @ self._logs
        product = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -50))
        return product / product.sum(axis=1, keepdims=True) + self._floor

    def explained(self, azimuth: Floats, tracks: Floats, priors: Floats) -> Floats:
        """The share (n_tracks, n_peaks) of each peak that each track explains."""
        densities = priors[:, None] * self._density(azimuth - tracks[:, None])
        return densities / (densities.sum(axis=0) + self._floor)

    def _density(self, errors: Floats) -> Floats:
        deviations = np.minimum(np.abs(wrap(errors)) / self._spread, 10)
        return np.exp(-(deviations**2) / 2) / (math.sqrt(math.tau) * self._spread)


@kernel
def binned(azimuth: Floats, weights: Floats) -> Floats:
    """Histograms (n, CELLS), in which each peak is shared between the two nearest cells."""
    cells = np.zeros((len(weights), CELLS))
    for j in range(len(azimuth)):
        place = azimuth[j] * CELLS / math.tau
        below = math.floor(place)
        for row in range(len(weights)):
            cells[row, below % CELLS] += (below + 1 - place) * weights[row, j]
            cells[row, (below + 1) % CELLS] += (place - below) * weights[row, j]
    return cells
