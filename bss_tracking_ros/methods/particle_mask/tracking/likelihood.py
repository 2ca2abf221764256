"""Pertilä's Algorithm 1: from the bands' peaks to a sharp likelihood of each azimuth."""

import math

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

CELLS = 180  # the number of azimuths at which a likelihood is kept
AZIMUTHS = np.arange(CELLS) * math.tau / CELLS  # radians


def log_ratio(likelihood: float, floor: float) -> float:
    """The log likelihood ratio (18) against the background (19).

    The background is a pseudo-likelihood's mean, which never changes.
    """
    return math.log(max(likelihood, floor) / (1 / CELLS + floor))


class PseudoLikelihood:
    """A product of normal densities about the peaks, each raised by `floor`.

    `spread` is their standard deviation in radians.
    """

    def __init__(self, spread: float, floor: float) -> None:
        self._spread, self._floor = spread, floor
        self._log_factors = np.log1p(self._density(AZIMUTHS - AZIMUTHS[:, None]) / floor)

    def __call__(self, azimuth: Floats, exponents: Floats) -> Floats:
        """Likelihoods (n, CELLS), one for each row of the factors' exponents (n, n_peaks)."""
        logs = binned(azimuth, exponents) @ self._log_factors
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
        position = azimuth[j] * CELLS / math.tau
        below = math.floor(position)
        for row in range(len(weights)):
            cells[row, below % CELLS] += (below + 1 - position) * weights[row, j]
            cells[row, (below + 1) % CELLS] += (position - below) * weights[row, j]
    return cells
