"""Algorithm 1: variational EM for sources behind filters that drift.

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

_LEAST = 1e-7  # of the noise's variance and the drift's (IV.6)


@dataclass(frozen=True)
class Start:
    """What the first E-step takes. `noise`, `drift` and `doubt` are variances."""

    nmf: Nmf
    filters: np.ndarray
    noise: Floats  # (n_frames, n_bins), or (n_bins,); EM scales each bin's
    drift: float = 1.0  # of a filter's change from frame to frame
    doubt: float = 0.0  # of `filters` themselves
    held: bool = False  # whether the NMF is known so well that it is not to be learnt


def split(matrices: np.ndarray) -> Floats:
    """The kernels' layout of complex (..., n_rows, n_columns, n_bins)."""
    return np.ascontiguousarray(np.stack([matrices.real, matrices.imag], axis=-4), float)


def join(parts: Floats) -> np.ndarray:
    """The inverse of `split`."""
    return parts[..., 0, :, :, :] + 1j * parts[..., 1, :, :, :]


class Band:
    """The posteriors and parameters of some bins, which only the NMF ties to the others."""

    def __init__(self, mixture: np.ndarray, start: Start, bins: slice, coupled: bool) -> None:
        self.bins = bins
        self.mixture = split(mixture[..., bins].swapaxes(0, 1)[:, :, None])
        self.filters = split(start.filters[..., bins].conj().transpose(2, 0, 1, 3))
        n_frames, _, n_sources, n_microphones, n_bins = self.filters.shape
        size = n_sources * n_microphones if coupled else n_sources
        self._states = self.filters.reshape(n_frames, 2, size, -1, n_bins)
        self.first = self._states[0].copy()
        identity = split(np.eye(size)[..., None] * np.ones(n_bins))
        self.drift, self._floor = start.drift * identity, _LEAST * identity
        self.noise = np.broadcast_to(start.noise[..., bins], (n_frames, n_bins)) + _LEAST
        self.steps = np.zeros_like(self.drift)  # the summed second moments of the changes
        self.means = np.zeros((n_frames, 2, n_sources, 1, n_bins))
        self.moments, self.grams = np.zeros((2, n_frames, 2, n_sources, n_sources, n_bins))
        doubts = np.tile(start.doubt * identity, (n_frames, 1, 1, 1, 1))
        kernels.expect_grams(self.filters, doubts, self.grams)
        self._source_pivots = np.empty((n_frames, n_sources, n_bins))
        self._filter_pivots = np.empty((n_frames, size, n_bins))
        self.residuals = np.empty((n_frames, n_bins))

    def infer_sources(self, variances: Floats) -> None:
        """The E-S step, with the `variances` of all bins."""
        own = np.ascontiguousarray(variances[..., self.bins].swapaxes(0, 1))
        kernels.infer_sources(
            self.mixture, self.filters, self.grams, own, 1 / self.noise,
            self.means, self.moments, self._source_pivots,
        )  # fmt: skip

    def infer_filters(self) -> None:
        """The E-A step."""
        stiffness = self.drift.copy()
        kernels.invert(stiffness, self._filter_pivots[0])
        covariances, gains = np.empty((2, len(self.mixture), *self.drift.shape))
        kernels.filter_forward(
            self.mixture, self.means, self.moments, 1 / self.noise, self.first, stiffness,
            self._states, covariances, gains, self._filter_pivots,
        )  # fmt: skip
        self.steps.fill(0)
        kernels.smooth_backward(self._states, covariances, gains, self.steps)
        self.steps += self.first.shape[2] * covariances[0]
        kernels.expect_grams(self.filters, covariances, self.grams)

    def maximise(self) -> None:
        """The M-V and M-A steps (33, 34, 37)."""
        kernels.expect_residuals(
            self.mixture, self.filters, self.grams, self.means, self.moments, self.residuals
        )
        growth = (self.residuals / self.noise).mean(axis=0) / self.mixture.shape[2]
        self.noise = self.noise * np.maximum(growth, _LEAST / self.noise.mean(axis=0))
        self.first = self._states[0].copy()
        self.drift = self.steps / (len(self.mixture) * self.first.shape[2]) + self._floor

    def powers(self) -> Floats:
        """The sources' posterior powers."""
        return np.einsum("ljjf->jlf", self.moments[:, 0])

    def free_energy(self) -> float:
        """After `maximise`, without the sources' prior, and up to a constant."""
        n_frames, n_columns = len(self.mixture), self.first.shape[2]
        fit = self.residuals / self.noise + self.mixture.shape[2] * np.log(self.noise)
        drift, steps = (join(each).transpose(2, 0, 1) for each in (self.drift, self.steps))
        walk = np.einsum("fii->", np.linalg.solve(drift, steps)).real
        walk += n_frames * n_columns * np.linalg.slogdet(drift)[1].sum()
        certainty = np.log(self._source_pivots).sum()
        certainty += n_columns * np.log(self._filter_pivots).sum()
        return -float(fit.sum() + walk + certainty)


class VariationalEm:
    """With `coupled`, the drift has the paper's full covariance.

    Without, every microphone's filters drift alike and by themselves. The smoother's matrices are
    then as wide as there are sources, instead of that times the microphones.
    """

    band = Band

    def __init__(self, mixture: np.ndarray, start: Start, coupled: bool = True) -> None:
        self.nmf, self._held = replace(start.nmf), start.held
        self.bands = in_parallel(
            lambda bins: self.band(mixture, start, bins, coupled), bands_of(mixture.shape[-1])
        )

    def run(
        self, iterations: int, progress: Callable[[float], None] = lambda _: None
    ) -> np.ndarray:
        """The `images` after that many more rounds. `progress` gets the share that is done."""
        for done in range(1, iterations + 1):
            self.iterate()
            progress(done / iterations)
        return self.images()

    def iterate(self) -> None:
        """One round of all steps."""
        variances = self.nmf.variances()

        def work(band: Band) -> None:
            band.infer_sources(variances)
            band.infer_filters()
            band.maximise()

        in_parallel(work, self.bands)
        if not self._held:
            self.nmf.update(self.powers())

    def powers(self) -> Floats:
        """The sources' posterior powers."""
        return np.concatenate([band.powers() for band in self.bands], axis=-1)

    def free_energy(self) -> float:
        """After an iteration: the bound on the log-likelihood that it raises, up to a constant."""
        variances = self.nmf.variances()
        prior = float(np.sum(self.powers() / variances + np.log(variances)))
        return sum(band.free_energy() for band in self.bands) - prior

    def images(self) -> np.ndarray:
        """Each source as each microphone hears it (III.H), by the latest Wiener filter (28)."""
        variances, (n_frames, _, *sizes, _) = self.nmf.variances(), self.bands[0].filters.shape
        images = np.empty((*sizes, n_frames, variances.shape[-1]), np.complex64)

        def work(band: Band) -> None:
            band.infer_sources(variances)
            own = join(band.filters).conj() * join(band.means)
            images[..., band.bins] = own.transpose(1, 2, 0, 3)

        in_parallel(work, self.bands)
        return images
