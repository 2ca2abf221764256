"""How likely each direction is in each mel band: a product of GCC-PHATs (Pertilä, 8 to 10)."""

import math

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.phase_lines import WAVENUMBERS
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import FREQUENCIES

_STEP = 0.005  # metres of path between two delays, at most: a ninth of the shortest wave
_STEPS = 28  # along the longest pair, at least, since peaks are drawn to the nearest delay
_LEAST = np.float32(1e-3)  # of a pair's likelihood, so that one pair cannot rule a direction out
_LANES = 8  # loops over a multiple of this leave no slow remainder
_RESCALE = 6  # pairs, whose product stays clear of the slow, denormal numbers
_FAINTEST = np.float32(1e-15)  # of a band's highest likelihood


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
    place = (count - 1) * (mel[:-2] - mel[-2]) / (mel[-1] - mel[-2])
    weights = inside * np.maximum(1 - np.abs(place - np.arange(count)[:, None]), 0)
    return weights[weights.any(axis=1)].astype(np.float32)


class BandLikelihood:
    """For `bands` from `mel_bands`, on a grid of `directions` (n_directions, 3).

    Correlations are taken at fractions of a sample, so the rate does not limit the resolution. Each
    is scaled from what its bins could give, or `stretched` over its own least and highest value. If
    it is not, `coherence` (n_bands,) says how like a plane wave each band was, up to 1.
    """

    def __init__(
        self, array: MicrophoneArray, bands: Floats, directions: Floats, stretched: bool
    ) -> None:
        self._stretched = stretched
        self._pairs = np.ascontiguousarray(np.transpose(np.triu_indices(len(array), 1)))
        first, second = array.microphones[self._pairs.T]
        step = min(_STEP, np.linalg.norm(first - second, axis=1).max() / _STEPS)
        self._baselines = (first - second) / step
        self._reaches = (LONGEST_PROJECTION * np.linalg.norm(self._baselines, axis=1)).astype(
            np.int64
        ) + 1
        self.steer(directions)
        angles = np.outer(step * np.arange(self._reaches.max() + _LANES), WAVENUMBERS)
        self._turns = np.array([np.cos(angles.T), np.sin(angles.T)], np.float32, order="C")
        self._starts = (bands > 0).argmax(axis=1)
        self._stops = self._starts + np.count_nonzero(bands, axis=1)
        self._bands = bands
        shape = len(self._pairs), 2 * self._reaches.max() + 1, len(bands)
        self._correlations = np.zeros(shape, np.float32)
        self._likelihoods = np.empty((len(directions), len(bands)), np.float32)
        self.coherence = np.zeros(len(bands), np.float32)

    def steer(self, directions: Floats) -> None:
        """Move the grid to as many other directions."""
        self._places = (self._baselines @ directions.T + self._reaches[:, None]).astype(np.float32)

    def __call__(self, spectrum: Floats, weights: Floats) -> Floats:
        """H (n_directions, n_bands), with a peak of 1 in each band; valid until the next call.

        `weights` (n_bins,) says how much each bin counts.
        """
        correlate(
            spectrum, weights, self._pairs, self._reaches, self._bands, self._starts, self._stops,
            self._turns, self._correlations, self._stretched,
        )  # fmt: skip
        multiply(self._correlations, self._places, self._likelihoods, self.coherence)
        return self._likelihoods


@kernel
def correlate(
    spectrum: Floats,
    weights: Floats,
    pairs: Integers,
    reaches: Integers,
    bands: Floats,
    starts: Integers,
    stops: Integers,
    turns: Floats,
    correlations: Floats,
    stretched: bool,
) -> None:
    """Fill `correlations` (n_pairs, n_delays, n_bands) with GCC-PHATs scaled to 0 to 1 (8, 9).

    A pair's delays go from minus to plus its reach. `turns` has their cosines and sines from 0 on.
    """
    n_bins = len(weights)
    unit = np.empty((2, spectrum.shape[1], n_bins), np.float32)
    for m in range(spectrum.shape[1]):
        for f in range(n_bins):
            x, y = np.float64(spectrum[0, m, f]), np.float64(spectrum[1, m, f])
            scale = 1 / (math.sqrt(x * x + y * y) + 1e-300)
            unit[0, m, f], unit[1, m, f] = x * scale, y * scale
    n_bands, n_delays = len(bands), turns.shape[2]
    sums = np.empty((2, n_bands, n_delays), np.float32)  # the parts that are even and odd in delay
    real, imag = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    low, high = np.empty(n_bands, np.float32), np.empty(n_bands, np.float32)
    total = np.full(n_bands, 1e-20, np.float32)
    for band in range(n_bands):
        for f in range(starts[band], stops[band]):
            total[band] += bands[band, f] * weights[f]
    for p in range(len(pairs)):
        a, b, reach = pairs[p, 0], pairs[p, 1], reaches[p]
        for f in range(n_bins):
            real[f] = unit[0, a, f] * unit[0, b, f] + unit[1, a, f] * unit[1, b, f]
            imag[f] = unit[1, a, f] * unit[0, b, f] - unit[0, a, f] * unit[1, b, f]
        sums[:] = 0
        for band in range(n_bands):
            for f in range(np.uint64(starts[band]), np.uint64(stops[band])):
                weight = bands[band, f] * weights[f]
                re, im = weight * real[f], weight * imag[f]
                for d in range((reach // _LANES + 1) * _LANES if weight > 0 else 0):
                    sums[0, band, d] += re * turns[0, f, d]
                    sums[1, band, d] += im * turns[1, f, d]
        out = correlations[p]
        for d in range(reach + 1):
            after, before = out[reach + d], out[reach - d]
            for band in range(n_bands):
                even, odd = sums[0, band, d], sums[1, band, d]
                after[band], before[band] = even + odd, even - odd
        for band in range(n_bands):
            low[band] = total[band] if stretched else -total[band]
            high[band] = -low[band]
        for d in range(2 * reach + 1 if stretched else 0):
            for band in range(n_bands):
                low[band], high[band] = min(low[band], out[d, band]), max(high[band], out[d, band])
        for band in range(n_bands):
            high[band] = np.float32(1) / (high[band] - low[band] + np.float32(1e-6) * total[band])
        for d in range(2 * reach + 1):
            for band in range(n_bands):
                out[d, band] = max(high[band] * (out[d, band] - low[band]), _LEAST)


@kernel
def multiply(correlations: Floats, places: Floats, likelihoods: Floats, peaks: Floats) -> None:
    """Fill `likelihoods` with the product over the pairs (10), divided by each band's highest.

    `peaks` gets that highest one's geometric mean. `places` (n_pairs, n_directions) are the delays.
    """
    n_pairs, n_bands = len(places), len(peaks)
    highest, scale = np.empty(n_bands, np.float32), np.ones(n_bands, np.float32)
    likelihoods[:], peaks[:] = 1, 1
    for first in range(0, n_pairs, _RESCALE):
        for p in range(first, min(first + _RESCALE, n_pairs)):
            for k in range(len(likelihoods)):
                below = np.uint64(places[p, k])
                above, part = below + np.uint64(1), places[p, k] - np.float32(below)
                for j in range(n_bands):
                    left = correlations[p, below, j]
                    likelihoods[k, j] *= left + part * (correlations[p, above, j] - left)
        highest[:] = 0
        for k in range(len(likelihoods)):
            for j in range(n_bands):
                highest[j] = max(highest[j], likelihoods[k, j])
        for j in range(n_bands):
            scale[j] = 1 / highest[j]
            peaks[j] *= highest[j] ** (1 / n_pairs)
        for k in range(len(likelihoods)):
            for j in range(n_bands):
                likelihoods[k, j] = max(likelihoods[k, j] * scale[j], _FAINTEST)
