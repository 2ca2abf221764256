"""BSS Eval's measures of source images (Vincent et al., 2007)."""

import numpy as np
from scipy import fft, linalg

from bss_tracking_ros.core.types import Floats

TAPS = 512  # of the filters that count as spatial distortion, and not as artefacts


def image_measures(images: Floats, estimates: Floats) -> Floats:
    """SDR, ISR, SIR and SAR (n_talkers, 4) in dB, of images (n_talkers, n_microphones, n)."""
    images, estimates = (
        np.pad(each.astype(float), ((0, 0), (0, 0), (0, TAPS))) for each in (images, estimates)
    )
    n_talkers, n_microphones, length = images.shape
    size, lags = fft.next_fast_len(length, real=True), np.arange(TAPS)
    spectra, estimated = (
        fft.rfft(each, size).reshape(n_talkers * n_microphones, -1) for each in (images, estimates)
    )
    gram = np.block(
        [[fft.irfft(a.conj() * b, size)[lags[:, None] - lags] for b in spectra] for a in spectra]
    )
    gram[np.diag_indices(len(gram))] *= 1 + 1e-10
    cross = np.hstack([fft.irfft(a.conj() * estimated, size)[:, :TAPS] for a in spectra])

    def projected(first: int, end: int) -> Floats:
        """These talkers' estimates, projected on all filtered versions of their images."""
        channels = slice(first * n_microphones, end * n_microphones)
        taps = slice(channels.start * TAPS, channels.stop * TAPS)
        filters = linalg.cho_solve(linalg.cho_factor(gram[taps, taps]), cross[channels, taps].T).T
        responses = fft.rfft(filters.reshape(len(filters), -1, TAPS), size)
        return fft.irfft((responses * spectra[channels]).sum(axis=1), size)[:, :length]

    rows, explained = [], projected(0, n_talkers).reshape(images.shape)
    for k, (image, speech, estimate) in enumerate(zip(images, explained, estimates, strict=True)):
        filtered = projected(k, k + 1)
        pairs = (image, estimate), (image, filtered), (filtered, speech), (speech, estimate)
        rows.append([(np.sum(a**2) + 1e-20) / (np.sum((b - a) ** 2) + 1e-20) for a, b in pairs])
    return 10 * np.log10(rows)
