"""A streaming STFT with a square-root Hann window.

A spectrum is float32 (2, n_microphones, n_bins): the real and the imaginary part apart, and
frequency last, so that loops over it vectorise.
"""

import numpy as np
from scipy import fft

from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.types import RATE, Block, Floats

WINDOW = 1024
HOP = 256
OVERLAP = WINDOW - HOP  # a sample is complete once this many later ones have come
N_BINS = WINDOW // 2 + 1
FRAME_TIME = HOP / RATE
FREQUENCIES = np.arange(N_BINS) * RATE / WINDOW

_TAPER = np.sin(np.pi * np.arange(WINDOW) / WINDOW).astype(np.float32)
_SYNTHESIS_TAPER = _TAPER * np.float32(2 * HOP / WINDOW)


class Analysis:
    """Blocks in, one spectrum per hop out. Frame k ends k + 1 hops after the block's start."""

    def __init__(self, n_microphones: int) -> None:
        self._recent = np.zeros((n_microphones, WINDOW), np.float32)
        self._next_sample: int | None = None

    def continues(self, block: Block) -> bool:
        """Whether `block` follows the last one without a gap."""
        return block.span.first_sample == self._next_sample

    def process(self, block: Block, drain: bool = False) -> Floats:
        """Spectra (n_frames, 2, n_microphones, n_bins), with silence before a start or a gap.

        `drain` adds frames of silence until the block's last sample has left the window.
        """
        if not self.continues(block):
            self._recent[:] = 0
        self._next_sample = None if block.span.last else block.span.end_sample
        n_frames = -(-(block.span.n_samples + drain * OVERLAP) // HOP)
        frames = np.empty((n_frames, *self._recent.shape), np.float32)
        cut_frames(np.ascontiguousarray(block.samples), self._recent, _TAPER, frames)
        spectra = np.empty((n_frames, 2, len(self._recent), N_BINS), np.float32)
        transformed = fft.rfft(frames)
        spectra[:, 0], spectra[:, 1] = transformed.real, transformed.imag
        return spectra


class Synthesis:
    """Spectra of one channel in, samples out, `OVERLAP` samples behind the analysis."""

    def __init__(self) -> None:
        self._pending = np.zeros(WINDOW, np.float32)

    def process(self, spectra: np.ndarray) -> Floats:
        """One hop of samples for each row of the complex64 `spectra` (n_frames, n_bins)."""
        samples = np.empty(len(spectra) * HOP, np.float32)
        overlap_add(fft.irfft(spectra), _SYNTHESIS_TAPER, self._pending, samples)
        return samples

    def tail(self) -> Floats:
        """The `OVERLAP` samples still pending, which fade out."""
        return self._pending[:OVERLAP].copy()


@kernel
def cut_frames(samples: Floats, recent: Floats, taper: Floats, frames: Floats) -> None:
    """Shift `samples` into `recent` a hop at a time, zeros after their end, and taper each step."""
    for frame in range(frames.shape[0]):
        start = frame * HOP
        count = max(0, min(HOP, samples.shape[0] - start))
        for microphone in range(recent.shape[0]):
            row, out = recent[microphone], frames[frame, microphone]
            for n in range(OVERLAP):
                row[n] = row[n + HOP]
            for n in range(HOP):
                row[OVERLAP + n] = samples[start + n, microphone] if n < count else 0
            for n in range(WINDOW):
                out[n] = row[n] * taper[n]


@kernel
def overlap_add(frames: Floats, taper: Floats, pending: Floats, samples: Floats) -> None:
    """Add each tapered frame to `pending`, and move the hop that it completes to `samples`."""
    for frame in range(frames.shape[0]):
        for n in range(WINDOW):
            pending[n] += frames[frame, n] * taper[n]
        for n in range(HOP):
            samples[frame * HOP + n] = pending[n]
        for n in range(OVERLAP):
            pending[n] = pending[n + HOP]
        for n in range(HOP):
            pending[OVERLAP + n] = 0
