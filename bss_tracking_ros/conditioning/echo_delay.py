"""Find the playback in a microphone's signal, by phase-only cross-correlation."""

import numpy as np
from scipy import fft

from bss_tracking_ros.core.types import BLOCK, Floats, at_rate
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import N_BINS, taper

LAGS = 18  # windows of playback, a block apart
LONGEST = LAGS * BLOCK - BLOCK // 2  # samples at 16 kHz: 0.56 s

_OMEGA = np.linspace(0, np.pi, N_BINS, dtype=np.float32)  # radians per sample
_KEEP = 0.75  # per block
_CLEAR = 7.0  # standard deviations by which a peak must stand out
_FAINT = 1e-3  # of a window's mean magnitude: a weaker bin is leakage, and counts for less


class DelayFinder:
    """Correlates the last few blocks of one channel with the playback, at every delay.

    It listens below 8 kHz, as a voice that is played may have nothing above.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._played = np.zeros((LAGS, N_BINS), np.complex64)  # the newest first
        self._cross = np.zeros((LAGS, N_BINS), np.complex64)
        self._keep = 0.0

    def play(self, window: Floats) -> None:
        """Take the playback's last two blocks. Call it for every block."""
        self._played[1:] = self._played[:-1]
        self._played[0] = self._spectrum(window)
        self._keep *= _KEEP

    def forget(self) -> None:
        """Drop what has been heard so far."""
        self._keep = 0.0

    def find(self, window: Floats) -> int | None:
        """The samples by which a channel's last two blocks lag the playback, if that is clear."""
        self._cross *= np.float32(self._keep)
        self._cross += self._spectrum(window) * self._played.conj()
        self._keep = 1.0
        lag, height = highest_peak(fft.irfft(self._cross))
        return at_rate(max(lag, 0), self._rate) if height > _CLEAR and lag > -BLOCK // 8 else None

    def _spectrum(self, window: Floats) -> np.ndarray:
        return _phases(fft.rfft(window * taper(self._rate))[:N_BINS])


def lateness(heard: np.ndarray, predicted: np.ndarray) -> float:
    """By how many samples the spectra `heard` (n_channels, n_bins) lag those `predicted`."""
    cross = _phases((heard * predicted.conj()).sum(axis=0)[:N_BINS])
    whole = int(np.roll(fft.irfft(cross), BLOCK // 2)[:BLOCK].argmax()) - BLOCK // 2
    lags = whole + np.linspace(-0.6, 0.6, 25)
    best = lags[(np.exp(1j * lags[:, None] * _OMEGA) * cross).real.sum(axis=1).argmax()]
    return float(best) * (heard.shape[1] // BLOCK)


def _phases(spectrum: np.ndarray) -> np.ndarray:
    size = np.abs(spectrum)
    floor = _FAINT * size.mean()
    return spectrum / (size + floor) if floor > 1e-30 else 0 * spectrum


@kernel
def highest_peak(correlation: Floats) -> tuple[int, float]:
    """The lag of the highest peak of either sign, and its height in standard deviations.

    Row k of `correlation` (n_rows, 2 * BLOCK) is circular, and centred on a lag of k blocks.
    """
    size = correlation.shape[1]
    lag, top, squares = 0, 0.0, 0.0
    for k in range(len(correlation)):
        own = 0.0
        for shift in range(-size // 4, size // 4):
            square = np.float64(correlation[k, shift]) ** 2
            own += square
            if square > top:
                lag, top = k * size // 2 + shift, square
        squares = max(squares, own)
    return lag, np.sqrt(top * (size // 2) / squares) if top else 0.0
