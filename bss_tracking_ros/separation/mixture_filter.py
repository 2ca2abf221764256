"""Split one frame among the sources of a spatial mixture."""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core import hermitian
from bss_tracking_ros.core.stft import FRAME_TIME
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.separation import mixture
from bss_tracking_ros.separation.spatial_model import SpatialModel


class MixtureFilter:
    """The filter for a fixed set of `models`, of which the first is the noise.

    `smoothing` is the variances' time constant in seconds, and `floor` their least share of a bin.
    """

    def __init__(
        self, models: Sequence[SpatialModel], n_microphones: int, smoothing: float, floor: float
    ) -> None:
        self.models = models
        self._size, n_bins = n_microphones, models[0].covariance.shape[-1]
        self._keep, self._floor = np.float32(math.exp(-FRAME_TIME / smoothing)), np.float32(floor)
        # Of the likelihood's root. More microphones make the likelihood sharper by themselves.
        self._exponent = 4 if n_microphones == 2 else 3 if n_microphones < 7 else 2
        (
            self.variances, self._distances, self._roots, self._likelihoods, self._posteriors,
            self._relative,
        ) = np.zeros((6, len(models), n_bins), np.float32)  # fmt: skip
        self._unit, self._solved, self._column, self._work = np.zeros(
            (4, 2, n_microphones, n_bins), np.float32
        )
        self._sum, self._factor = np.zeros((2, *models[0].covariance.shape), np.float32)
        self._levels = np.zeros((3, n_bins), np.float32)
        self.power, self._old, self._new = self._levels  # `power` is the last frame's

    def observe(self, spectrum: Floats, background: Floats) -> None:
        """Find whose each bin is, and from that each source's variance."""
        mixture.normalise(spectrum, background, self._unit, self._levels)
        for k, model in enumerate(self.models):
            hermitian.solve_lower(model.factor, self._unit, self._work)
            mixture.angular_likelihood(model.factor, self._work, self._distances[k], self._roots[k])
        mixture.sharpen(self._roots, self._exponent, self._old, self._likelihoods)
        mixture.assign(self._likelihoods, self._posteriors)
        mixture.update_variances(
            self._posteriors, self.power, background, self._keep, self._floor,
            self.variances, self._relative,
        )  # fmt: skip
        if len(self.models) > 1:
            self._solve(spectrum)

    def learn(self) -> None:
        """Teach the speakers' models what is new in the frame, and the noise's what is old."""
        for k, model in enumerate(self.models):
            trust = self._new if k else self._old
            model.learn(self._unit, self._posteriors[k], trust, self._distances[k])

    def wiener(self, k: int, out: np.ndarray) -> None:
        """Fill `out` (n_bins,) with v_k R_k (Σ v_j R_j)⁻¹ x at the reference microphone."""
        hermitian.first_row_times(self.models[k].covariance, self._solved, self._relative[k], out)

    def mvdr(self, k: int, out: np.ndarray) -> None:
        """Fill `out` with the least power that leaves R_k's first column undistorted."""
        covariance = self.models[k].covariance
        gain = np.empty(len(out), np.float32)
        hermitian.first_column(covariance, self._column)
        hermitian.solve_lower(self._factor, self._column, self._work)
        hermitian.squared_norm(self._work, gain)
        hermitian.first_row_times(covariance, self._solved, covariance[0, 0] / gain, out)

    def _solve(self, spectrum: Floats) -> None:
        self._sum.fill(0)
        for k, model in enumerate(self.models):
            hermitian.add_scaled(self._sum, model.covariance, self._relative[k])
        hermitian.cholesky(self._sum, self._size, self._factor)
        hermitian.solve_lower(self._factor, spectrum, self._solved)
        hermitian.solve_upper(self._factor, self._solved)
