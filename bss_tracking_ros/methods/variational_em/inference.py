"""Algorithm 1 of Kounades-Bastian et al.: variational EM for sources behind filters that drift.

Spectra are complex (n_microphones or n_sources, n_frames, n_bins), and mixing filters
(n_sources, n_microphones, n_frames, n_bins). The mixture's mean power should be near 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.variational_em import kernels
from bss_tracking_ros.methods.variational_em.bands import bands_of, in_parallel
from bss_tracking_ros.methods.variational_em.nmf import Nmf

_MIN_VARIANCE = 1e-7  # the floor of the noise's variance and of the drift's (IV.6)


@dataclass(frozen=True)
class Start:
    """The initial values that the first E-step takes."""

    nmf: Nmf
    filters: np.ndarray
    noise: Floats  # its variance, (n_frames, n_bins) or (n_bins,); EM scales each bin's
    drift: float = 1.0  # the variance of a filter's change from frame to frame
    filter_variance: float = 0.0  # the uncertainty of `filters` themselves
    fixed_nmf: bool = False  # whether the NMF is known so well that EM is not to update it


def split(matrices: np.ndarray) -> Floats:
    """Complex (..., n_rows, n_columns, n_bins) as the kernels' real (..., 2, n_rows, ...)."""
    return np.ascontiguousarray(np.stack([matrices.real, matrices.imag], axis=-4), float)


def join(parts: Floats) -> np.ndarray:
    """Complex matrices from the kernels' layout; this undoes `split`."""
    return parts[..., 0, :, :, :] + 1j * parts[..., 1, :, :, :]


class Band:
    """The posteriors and parameters of some bins, which only the NMF ties to the others.

    The matrices have the layout that `kernels` describes.
    """

    def __init__(self, mixture: np.ndarray, start: Start, bins: slice, coupled: bool) -> None:
        self.bins = bins
        self.mixture = split(mixture[..., bins].swapaxes(0, 1)[:, :, None])
        self.filters = split(start.filters[..., bins].conj().transpose(2, 0, 1, 3))
        n_frames, _, n_sources, self._n_microphones, n_bins = self.filters.shape
        # The smoother's states are a view of the filters, as one column or one per microphone.
        state_size = n_sources * self._n_microphones if coupled else n_sources
        self._n_columns = 1 if coupled else self._n_microphones
        self._states = self.filters.reshape(n_frames, 2, state_size, self._n_columns, n_bins)
        identity = split(np.eye(state_size)[..., None] * np.ones(n_bins))

        # The parameters, which the M-step sets.
        self.prior_mean = self._states[0].copy()  # the first frame's state is drawn about it
        self.drift = start.drift * identity  # the covariance of a state's change in one frame
        self._drift_floor = _MIN_VARIANCE * identity
        self.noise = np.broadcast_to(start.noise[..., bins], (n_frames, n_bins)) + _MIN_VARIANCE

        # The posterior statistics, which the E-steps set.
        self.source_means = np.zeros((n_frames, 2, n_sources, 1, n_bins))
        self.source_moments = np.zeros((n_frames, 2, n_sources, n_sources, n_bins))
        self.change_moments = np.zeros_like(self.drift)  # the changes' summed second moments
        self.grams = np.zeros_like(self.source_moments)  # U (25)
        covariances = np.tile(start.filter_variance * identity, (n_frames, 1, 1, 1, 1))
        kernels.expect_grams(self.filters, covariances, self.grams)
        self.residuals = np.empty((n_frames, n_bins))  # the power that the sources leave (33)

        # The pivots multiply to the posterior precisions' determinants, for the free energy.
        self._source_pivots = np.empty((n_frames, n_sources, n_bins))
        self._filter_pivots = np.empty((n_frames, state_size, n_bins))

    def infer_sources(self, variances: Floats) -> None:
        """The E-S step: the sources' posterior, given their prior `variances` in all bins."""
        band_variances = np.ascontiguousarray(variances[..., self.bins].swapaxes(0, 1))
        kernels.infer_sources(
            self.mixture, self.filters, self.grams, band_variances, 1 / self.noise,
            self.source_means, self.source_moments, self._source_pivots,
        )  # fmt: skip

    def infer_filters(self) -> None:
        """The E-A step: the filters' posterior, by a Kalman smoother."""
        drift_precision = self.drift.copy()
        kernels.invert(drift_precision, self._filter_pivots[0])
        covariances, gains = np.empty((2, len(self.mixture), *self.drift.shape))
        kernels.filter_forward(
            self.mixture, self.source_means, self.source_moments, 1 / self.noise, self.prior_mean,
            drift_precision, self._states, covariances, gains, self._filter_pivots,
        )  # fmt: skip
        self.change_moments.fill(0)
        kernels.smooth_backward(self._states, covariances, gains, self.change_moments)
        # The first frame's change is from `prior_mean`, which the M-step sets to its mean.
        self.change_moments += self._n_columns * covariances[0]
        kernels.expect_grams(self.filters, covariances, self.grams)

    def maximise(self) -> None:
        """The M-V and M-A steps: the noise (33), the prior mean (34) and the drift (37)."""
        kernels.expect_residuals(
            self.mixture,
            self.filters,
            self.grams,
            self.source_means,
            self.source_moments,
            self.residuals,
        )
        growth = (self.residuals / self.noise).mean(axis=0) / self._n_microphones
        self.noise = self.noise * np.maximum(growth, _MIN_VARIANCE / self.noise.mean(axis=0))
        self.prior_mean = self._states[0].copy()
        self.drift = self.change_moments / (len(self.mixture) * self._n_columns) + self._drift_floor

    def powers(self) -> Floats:
        """The sources' posterior powers, (n_sources, n_frames, n_bins)."""
        return np.einsum("ljjf->jlf", self.source_moments[:, 0])

    def free_energy(self) -> float:
        """The band's part of the free energy after `maximise`, without the sources' prior."""
        n_frames, n_columns = len(self.mixture), self._n_columns
        data_term = self.residuals / self.noise + self._n_microphones * np.log(self.noise)
        drift, changes = (
            join(each).transpose(2, 0, 1) for each in (self.drift, self.change_moments)
        )
        drift_term = np.einsum("fii->", np.linalg.solve(drift, changes)).real
        drift_term += n_frames * n_columns * np.linalg.slogdet(drift)[1].sum()
        negative_entropy = np.log(self._source_pivots).sum()
        negative_entropy += n_columns * np.log(self._filter_pivots).sum()
        return -float(data_term.sum() + drift_term + negative_entropy)


class VariationalEm:
    """Estimates the sources, their time-varying mixing filters and their NMF from a mixture.

    With `coupled`, the drift has the paper's full covariance. Without it, every microphone's
    filters drift alike and independently. The smoother's matrices are then as wide as there are
    sources, instead of that times the microphones.
    """

    band_type = Band

    def __init__(self, mixture: np.ndarray, start: Start, coupled: bool = True) -> None:
        self.nmf, self._fixed_nmf = replace(start.nmf), start.fixed_nmf
        self.bands = in_parallel(
            lambda bins: self.band_type(mixture, start, bins, coupled), bands_of(mixture.shape[-1])
        )

    def run(
        self, iterations: int, progress: Callable[[float], None] = lambda _: None
    ) -> np.ndarray:
        """Iterate that many times, and return the `images`. `progress` gets the share done."""
        for done in range(1, iterations + 1):
            self.iterate()
            progress(done / iterations)
        return self.images()

    def iterate(self) -> None:
        """One iteration: E-S, E-A, M-V and M-A in each band, then E-C and M-C over all bins."""
        variances = self.nmf.variances()

        def work(band: Band) -> None:
            band.infer_sources(variances)
            band.infer_filters()
            band.maximise()

        in_parallel(work, self.bands)
        if not self._fixed_nmf:
            self.nmf.update(self.powers())

    def powers(self) -> Floats:
        """The sources' posterior powers, (n_sources, n_frames, n_bins)."""
        return np.concatenate([band.powers() for band in self.bands], axis=-1)

    def free_energy(self) -> float:
        """The lower bound on the log-likelihood after an iteration, up to a constant."""
        variances = self.nmf.variances()
        prior = float(np.sum(self.powers() / variances + np.log(variances)))
        return sum(band.free_energy() for band in self.bands) - prior

    def images(self) -> np.ndarray:
        """Each source as each microphone hears it (III.H), by the latest Wiener filter (28).

        The result is (n_sources, n_microphones, n_frames, n_bins).
        """
        variances = self.nmf.variances()
        n_frames, _, n_sources, n_microphones, _ = self.bands[0].filters.shape
        images = np.empty((n_sources, n_microphones, n_frames, variances.shape[-1]), np.complex64)

        def work(band: Band) -> None:
            band.infer_sources(variances)
            band_images = join(band.filters).conj() * join(band.source_means)
            images[..., band.bins] = band_images.transpose(1, 2, 0, 3)

        in_parallel(work, self.bands)
        return images
