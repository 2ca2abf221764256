"""How likely each direction is in each mel band: a product of GCC-PHATs (Pertilä, 8 to 10)."""

import math

import numpy as np

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import FREQUENCIES

# The most metres of path between two lags: a ninth of the shortest wavelength.
_MAX_LAG_STEP = 0.005
_MIN_LAGS = 28  # the fewest lags along the longest pair, since peaks are drawn to the nearest lag
_MIN_PAIR_LIKELIHOOD = np.float32(1e-3)  # keeps one pair from ruling a direction out
_LANES = 8  # vectorised loops over a multiple of this leave no slow remainder
_PAIRS_PER_RESCALE = 6  # a product of this many pairs stays clear of the slow, denormal numbers
_MIN_LIKELIHOOD = np.float32(1e-15)  # the floor of a likelihood, relative to its band's highest


def mel_bands(count: int, lowest: float, highest: float) -> Floats:
    """Triangles (n_bands, n_bins) whose peaks are evenly spread in mel, and that sum to 1 (4, 5).

    A band that is too narrow to hold a bin is left out.
    """
    mel = 2595 * np.log10(np.append(FREQUENCIES, (lowest, highest)) / 700 + 1)
    inside = (lowest <= FREQUENCIES) & (highest >= FREQUENCIES)
    if inside.sum() < 2:
        raise InputError(
            f"no band lies between min_frequency {lowest:g} Hz and max_frequency {highest:g} Hz"
        )
    band_index = (count - 1) * (mel[:-2] - mel[-2]) / (mel[-1] - mel[-2])
    weights = inside * np.maximum(1 - np.abs(band_index - np.arange(count)[:, None]), 0)
    return weights[weights.any(axis=1)].astype(np.float32)


class BandLikelihood:
    """The likelihood of `directions` (n_directions, 3) in each of the `bands` from `mel_bands`.

    A direction is one lag of each pair's GCC-PHAT, so this needs the pure delays of a `FreeField`.
    The lags are fractions of a sample, so the rate does not limit the resolution.

    With `stretched`, each correlation is scaled to 0 to 1 from its lowest and highest value.
    Otherwise it is scaled from the extremes that its bins could give, and `coherence` (n_bands,)
    then says how like a plane wave each band was, up to 1.
    """

    def __init__(
        self, free_field: FreeField, bands: Floats, directions: Floats, stretched: bool
    ) -> None:
        self._stretched = stretched
        self._pairs = np.ascontiguousarray(
            np.transpose(np.triu_indices(free_field.n_microphones, 1))
        )
        first, second = free_field.positions[self._pairs.T]
        step = min(_MAX_LAG_STEP, np.linalg.norm(first - second, axis=1).max() / _MIN_LAGS)
        self._baselines = (first - second) / step  # in lags
        longest_lags = LONGEST_PROJECTION * np.linalg.norm(self._baselines, axis=1)
        self._max_lags = longest_lags.astype(np.int64) + 1
        self.steer(directions)
        angles = np.outer(step * np.arange(self._max_lags.max() + _LANES), WAVENUMBERS)
        self._phasors = np.array([np.cos(angles.T), np.sin(angles.T)], np.float32, order="C")
        self._starts = (bands > 0).argmax(axis=1)
        self._stops = self._starts + np.count_nonzero(bands, axis=1)
        self._bands = bands
        shape = len(self._pairs), 2 * self._max_lags.max() + 1, len(bands)
        self._correlations = np.zeros(shape, np.float32)
        self._likelihoods = np.empty((len(directions), len(bands)), np.float32)
        self.coherence = np.zeros(len(bands), np.float32)

    def steer(self, directions: Floats) -> None:
        """Replace the grid by other `directions`, of the same number."""
        self._lag_indexes = (self._baselines @ directions.T + self._max_lags[:, None]).astype(
            np.float32
        )

    def __call__(self, spectrum: Floats, weights: Floats) -> Floats:
        """H (n_directions, n_bands), with a peak of 1 in each band; valid until the next call.

        `weights` (n_bins,) says how much each bin counts.
        """
        correlate(
            spectrum, weights, self._pairs, self._max_lags, self._bands, self._starts, self._stops,
            self._phasors, self._correlations, self._stretched,
        )  # fmt: skip
        multiply(self._correlations, self._lag_indexes, self._likelihoods, self.coherence)
        return self._likelihoods


@kernel
def correlate(
    spectrum: Floats,
    weights: Floats,
    pairs: Integers,
    max_lags: Integers,
    bands: Floats,
    starts: Integers,
    stops: Integers,
    phasors: Floats,
    correlations: Floats,
    stretched: bool,
) -> None:
    """Fill `correlations` (n_pairs, n_lags, n_bands) with GCC-PHATs scaled to 0 to 1 (8, 9).

    A pair's lags go from minus to plus its entry in `max_lags`. `phasors` (2, n_bins, n) has the
    cosines and sines of the lags from 0 on. A band's bins go from `starts` to `stops`.
    """
    n_bins = len(weights)
    unit = np.empty((2, spectrum.shape[1], n_bins), np.float32)
    for m in range(spectrum.shape[1]):
        for f in range(n_bins):
            x, y = np.float64(spectrum[0, m, f]), np.float64(spectrum[1, m, f])
            scale = 1 / (math.sqrt(x * x + y * y) + 1e-300)
            unit[0, m, f], unit[1, m, f] = x * scale, y * scale
    n_bands, n_lags = len(bands), phasors.shape[2]
    sums = np.empty((2, n_bands, n_lags), np.float32)  # the parts that are even and odd in delay
    real, imag = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    low, high = np.empty(n_bands, np.float32), np.empty(n_bands, np.float32)
    total = np.full(n_bands, 1e-20, np.float32)
    for band in range(n_bands):
        for f in range(starts[band], stops[band]):
            total[band] += bands[band, f] * weights[f]
    for p in range(len(pairs)):
        a, b, max_lag = pairs[p, 0], pairs[p, 1], max_lags[p]
        for f in range(n_bins):
            real[f] = unit[0, a, f] * unit[0, b, f] + unit[1, a, f] * unit[1, b, f]
            imag[f] = unit[1, a, f] * unit[0, b, f] - unit[0, a, f] * unit[1, b, f]
        sums[:] = 0
        for band in range(n_bands):
            for f in range(np.uint64(starts[band]), np.uint64(stops[band])):
                weight = bands[band, f] * weights[f]
                re, im = weight * real[f], weight * imag[f]
                for d in range((max_lag // _LANES + 1) * _LANES if weight > 0 else 0):
                    sums[0, band, d] += re * phasors[0, f, d]
                    sums[1, band, d] += im * phasors[1, f, d]
        out = correlations[p]
        for d in range(max_lag + 1):
            after, before = out[max_lag + d], out[max_lag - d]
            for band in range(n_bands):
                even, odd = sums[0, band, d], sums[1, band, d]
                after[band], before[band] = even + odd, even - odd
        for band in range(n_bands):
            low[band] = total[band] if stretched else -total[band]
            high[band] = -low[band]
        for d in range(2 * max_lag + 1 if stretched else 0):
            for band in range(n_bands):
                low[band], high[band] = min(low[band], out[d, band]), max(high[band], out[d, band])
        for band in range(n_bands):
            high[band] = np.float32(1) / (high[band] - low[band] + np.float32(1e-6) * total[band])
        for d in range(2 * max_lag + 1):
            for band in range(n_bands):
                out[d, band] = max(high[band] * (out[d, band] - low[band]), _MIN_PAIR_LIKELIHOOD)


@kernel
def multiply(correlations: Floats, lag_indexes: Floats, likelihoods: Floats, peaks: Floats) -> None:
    """Fill `likelihoods` with the product over the pairs (10), divided by each band's highest.

    `peaks` (n_bands,) gets that highest product, as a geometric mean over the pairs. `lag_indexes`
    (n_pairs, n_directions) are fractional indexes into the lags of `correlations`.
    """
    n_pairs, n_bands = len(lag_indexes), len(peaks)
    highest, scale = np.empty(n_bands, np.float32), np.ones(n_bands, np.float32)
    likelihoods[:], peaks[:] = 1, 1
    for first in range(0, n_pairs, _PAIRS_PER_RESCALE):
        for p in range(first, min(first + _PAIRS_PER_RESCALE, n_pairs)):
            for k in range(len(likelihoods)):
                below = np.uint64(lag_indexes[p, k])
                above, fraction = below + np.uint64(1), lag_indexes[p, k] - np.float32(below)
                for j in range(n_bands):
                    left = correlations[p, below, j]
                    likelihoods[k, j] *= left + fraction * (correlations[p, above, j] - left)
        highest[:] = 0
        for k in range(len(likelihoods)):
            for j in range(n_bands):
                highest[j] = max(highest[j], likelihoods[k, j])
        for j in range(n_bands):
            scale[j] = 1 / highest[j]
            peaks[j] *= highest[j] ** (1 / n_pairs)
        for k in range(len(likelihoods)):
            for j in range(n_bands):
                likelihoods[k, j] = max(likelihoods[k, j] * scale[j], _MIN_LIKELIHOOD)
