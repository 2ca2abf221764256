"""Kernels of the spatial mixture: whose each bin is, and how loud each source is in it.

Arrays over the sources are (n_sources, n_bins), with the noise first. The *background* of a bin is
its smoothed power a window's length ago: steady noise, and the sound that is now reverberation.
"""

import numpy as np

from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.stft import N_BINS
from bss_tracking_ros.core.types import Floats

SILENT = np.float32(1e-24)  # the power of digital silence; keeps every ratio finite
NEAREST = np.float32(0.5)  # no spectrum but silence has a smaller distance from a model
FAINTEST = np.float32(1e-4)  # a likelihood's root, relative to the best, before it is too small
NEIGHBOURS = 10  # bins to each side that share a prior
LEAST_SHARE = np.float32(0.02)
ROUNDS = 2
REVERBERATION = np.float32(0.1)  # of the background, which the noise always has
_ONE = np.float32(1)


@kernel
def normalise(spectrum: Floats, background: Floats, unit: Floats, levels: Floats) -> None:
    """Fill `unit` with the spectrum at a mean power of 1, and the rows of `levels` (3, n_bins).

    They are the mean power, and the shares of it that are old and new against the `background`.
    """
    power, old, new = levels[0], levels[1], levels[2]
    per_microphone = np.float32(1 / spectrum.shape[1])
    power[:] = SILENT
    for m in range(spectrum.shape[1]):
        real, imag = spectrum[0, m], spectrum[1, m]
        for f in range(len(power)):
            power[f] += per_microphone * (real[f] * real[f] + imag[f] * imag[f])
    scale = _ONE / np.sqrt(power)
    for part in range(2):
        for m in range(spectrum.shape[1]):
            given, out = spectrum[part, m], unit[part, m]
            for f in range(len(power)):
                out[f] = given[f] * scale[f]
    for f in range(len(power)):
        share = _ONE / (power[f] + background[f]) if power[f] > 2 * SILENT else np.float32(0)
        old[f], new[f] = share * background[f], share * power[f]


@kernel
def angular_likelihood(factor: Floats, whitened: Floats, distance: Floats, root: Floats) -> None:
    """Fill `distance` with zᴴ R⁻¹ z, and `root` with the root of 1 / (det R · distanceⁿ).

    That is the complex angular Gaussian's density. `whitened` is L⁻¹ z for R's Cholesky `factor`.
    """
    distance[:] = 0
    for i in range(whitened.shape[1]):
        real, imag = whitened[0, i], whitened[1, i]
        for f in range(len(root)):
            distance[f] += real[f] * real[f] + imag[f] * imag[f]
    for f in range(len(root)):
        distance[f] = max(distance[f], NEAREST)
    nearness = _ONE / np.sqrt(distance)
    root[:] = 1
    for i in range(whitened.shape[1]):
        pivot = factor[0, i * (i + 3) // 2]
        for f in range(len(root)):
            root[f] *= pivot[f] * nearness[f]


@kernel
def sharpen(roots: Floats, exponent: int, old: Floats, likelihoods: Floats) -> None:
    """Fill `likelihoods` with `roots`, relative to each bin's best, to the power `exponent`.

    The noise's is then lowered by the root of `old`, since a sound that has just begun is speech.
    """
    best = np.full(len(old), np.float32(1e-36))
    for k in range(len(roots)):
        root = roots[k]
        for f in range(len(old)):
            best[f] = max(best[f], root[f])
    for k in range(len(roots)):
        root, out = roots[k], likelihoods[k]
        for f in range(len(old)):
            root[f] = max(root[f] / best[f], FAINTEST)
            out[f] = root[f] * (np.sqrt(old[f] + FAINTEST) if k == 0 else _ONE)
        for _ in range(exponent - 1):
            for f in range(len(old)):
                out[f] *= root[f]


@kernel
def assign(likelihoods: Floats, posteriors: Floats) -> None:
    """Fill `posteriors`, with priors from each source's share of the frame and of nearby bins.

    The frame's share is that below 8 kHz, since little of speech lies above.
    """
    n_bins, width = likelihoods.shape[1], 2 * NEIGHBOURS + 1
    padded, total = np.empty(n_bins + width - 1, np.float32), np.empty(n_bins, np.float32)
    middle, per_neighbour = padded[NEIGHBOURS:], np.float32(1 / width)
    for round_ in range(ROUNDS + 1):
        total[:] = 0
        for k in range(len(likelihoods)):
            likelihood, posterior = likelihoods[k], posteriors[k]
            if round_ == 0:
                posterior[:] = 1
            else:
                share = np.float32(0)
                for f in range(min(n_bins, N_BINS)):
                    share += posterior[f]
                for f in range(n_bins):
                    middle[f] = posterior[f] * per_neighbour
                padded[:NEIGHBOURS], middle[n_bins:] = middle[0], middle[n_bins - 1]
                posterior[:] = LEAST_SHARE + share / min(n_bins, N_BINS)
                for shift in range(width):
                    shifted = padded[shift:]
                    for f in range(n_bins):
                        posterior[f] += shifted[f]
            for f in range(n_bins):
                posterior[f] *= likelihood[f]
                total[f] += posterior[f]
        for k in range(len(likelihoods)):
            posterior = posteriors[k]
            for f in range(n_bins):
                posterior[f] /= total[f]


@kernel
def update_variances(
    posteriors: Floats,
    power: Floats,
    background: Floats,
    keep: np.float32,
    floor: np.float32,
    variances: Floats,
    relative: Floats,
) -> None:
    """Smooth each source's part of the power into `variances`, and fill `relative`.

    That is the variance over the bin's power, at least `floor`. The noise's is held between a small
    part of the background and all of it, which leaves a talker's early reflections to the talker.
    """
    for k in range(len(posteriors)):
        posterior, variance, out = posteriors[k], variances[k], relative[k]
        for f in range(len(power)):
            variance[f] = keep * variance[f] + (_ONE - keep) * (posterior[f] * power[f] + SILENT)
            out[f] = min(max(variance[f] / power[f], floor), np.float32(1e6))
    noise = relative[0]
    for f in range(len(power)):
        earlier = min(background[f] / power[f], np.float32(1e6))
        noise[f] = min(noise[f], floor + earlier) + REVERBERATION * earlier
