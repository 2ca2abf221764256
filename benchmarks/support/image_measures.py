"""BSS Eval's measures of source images (Vincent et al., 2007)."""

import numpy as np
from scipy import fft, linalg

from bss_tracking_ros.core.types import Floats

TAPS = 512


def image_measures(images: Floats, estimates: Floats) -> Floats:
    """SDR, ISR, SIR and SAR (n_talkers, 4) in dB, of images (n_talkers, n_microphones, n)."""
    images, estimates = (
        np.pad(each.astype(float), ((0, 0), (0, 0), (0, TAPS))) for each in (images, estimates)
    )
    count, width, length = images.shape
    size, lags = fft.next_fast_len(length, real=True), np.arange(TAPS)
    spectra, given = (
        fft.rfft(each, size).reshape(count * width, -1) for each in (images, estimates)
    )
    gram = np.block(
        [[fft.irfft(a.conj() * b, size)[lags[:, None] - lags] for b in spectra] for a in spectra]
    )
    gram[np.diag_indices(len(gram))] *= 1 + 1e-10
    cross = np.hstack([fft.irfft(a.conj() * given, size)[:, :TAPS] for a in spectra])

    def projected(first: int, end: int) -> Floats:
        """The estimates of these talkers, as far as filters make them of the same talkers."""
        channels = slice(first * width, end * width)
        taps = slice(channels.start * TAPS, channels.stop * TAPS)
        filters = linalg.cho_solve(linalg.cho_factor(gram[taps, taps]), cross[channels, taps].T).T
        responses = fft.rfft(filters.reshape(len(filters), -1, TAPS), size)
        return fft.irfft((responses * spectra[channels]).sum(axis=1), size)[:, :length]

    rows, every = [], projected(0, count).reshape(images.shape)
    for k, (image, speech, estimate) in enumerate(zip(images, every, estimates, strict=True)):
        filtered = projected(k, k + 1)
        pairs = (image, estimate), (image, filtered), (filtered, speech), (speech, estimate)
        rows.append([(np.sum(a**2) + 1e-20) / (np.sum((b - a) ** 2) + 1e-20) for a, b in pairs])
    return 10 * np.log10(rows)
