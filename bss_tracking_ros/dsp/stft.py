"""A streaming STFT with a square-root Hann window.

A spectrum is float32 (2, n_microphones, n_bins): the real and the imaginary part apart, and
frequency last, so that loops over it vectorise. The constants are for 16 kHz. At a wider rate the
window lasts as long, so the bins have the same frequencies, and more of them follow.
"""

from functools import cache

import numpy as np
from scipy import fft

from bss_tracking_ros.core.types import RATE, Block, Floats, Integers, Span, at_rate
from bss_tracking_ros.dsp.compiled import kernel

WINDOW = 1024
HOP = 256
OVERLAP = WINDOW - HOP  # a sample is complete once this many later ones have come
N_BINS = WINDOW // 2 + 1
FRAME_TIME = HOP / RATE
FREQUENCIES = np.arange(N_BINS) * RATE / WINDOW


def frequencies(rate: int) -> Floats:
    """Of all bins at `rate`."""
    return np.arange(at_rate(WINDOW, rate) // 2 + 1) * RATE / WINDOW


@cache
def taper(rate: int) -> Floats:
    """The window."""
    length = at_rate(WINDOW, rate)
    return np.sin(np.pi * np.arange(length) / length).astype(np.float32)


def frame_centres(span: Span) -> Integers:
    """Of the windows of a block's frames, in samples from its start."""
    hop = at_rate(HOP, span.rate)
    first = hop - at_rate(WINDOW // 2, span.rate)
    return np.arange(first, first + span.n_samples, hop, dtype=np.int32)


class Analysis:
    """Blocks in, one spectrum per hop out. Frame k ends k + 1 hops after the block's start.

    A spectrum has the first `n_bins` bins, whatever the blocks' rate. One that `shares` leaves its
    spectra with the block, and a later stage that has had the same blocks takes them from there.
    """

    def __init__(self, n_microphones: int, n_bins: int = N_BINS, shares: bool = False) -> None:
        self._recent = np.zeros((n_microphones, WINDOW), np.float32)
        self._n_bins, self._shares = n_bins, shares
        self._start = 0  # of the blocks since the last gap
        self._next_sample: int | None = None

    def continues(self, block: Block) -> bool:
        """Whether `block` follows the last one without a gap."""
        return block.span.first_sample == self._next_sample

    def process(self, block: Block, drain: bool = False) -> Floats:
        """Spectra (n_frames, 2, n_microphones, n_bins), with silence before a start or a gap.

        `drain` adds frames of silence until the block's last sample has left the window.
        """
        span = block.span
        window, hop = taper(span.rate), at_rate(HOP, span.rate)
        if not self.continues(block):
            self._recent = np.zeros((len(self._recent), len(window)), np.float32)
            self._start = span.first_sample
        self._next_sample = None if span.last else span.end_sample
        n_frames = -(-(span.n_samples + drain * (len(window) - hop)) // hop)
        key = min(span.first_sample - self._start, len(window)), n_frames, self._n_bins
        if left := block.analysed.pop(key, None):
            self._recent, spectra = left
            return spectra
        frames = np.empty((n_frames, *self._recent.shape), np.float32)
        cut_frames(np.ascontiguousarray(block.samples), self._recent, window, frames)
        spectra = np.empty((n_frames, 2, len(self._recent), self._n_bins), np.float32)
        take_apart(fft.rfft(frames), spectra)
        if self._shares and span.rate == RATE:
            block.analysed[key] = self._recent.copy(), spectra
        return spectra


class Synthesis:
    """Spectra of one channel in, samples out, the windows' overlap behind the analysis."""

    def __init__(self, rate: int = RATE) -> None:
        self._taper, self._hop = taper(rate) * np.float32(2 * HOP / WINDOW), at_rate(HOP, rate)
        self._pending = np.zeros_like(self._taper)

    def process(self, spectra: np.ndarray) -> Floats:
        """One hop of samples for each row of the complex64 `spectra` (n_frames, n_bins)."""
        return self.add(fft.irfft(spectra))

    def add(self, frames: Floats) -> Floats:
        """The same from their inverse transforms."""
        samples = np.empty(len(frames) * self._hop, np.float32)
        overlap_add(frames, self._taper, self._pending, samples)
        return samples

    def tail(self) -> Floats:
        """The samples still pending, which fade out."""
        return self._pending[: -self._hop].copy()


@kernel
def cut_frames(samples: Floats, recent: Floats, taper: Floats, frames: Floats) -> None:
    """Shift `samples` into `recent` a hop at a time, zeros after their end, and taper each step."""
    hop = len(taper) * HOP // WINDOW
    for frame in range(frames.shape[0]):
        fresh = samples[frame * hop :]
        for microphone in range(recent.shape[0]):
            row, out = recent[microphone], frames[frame, microphone]
            kept, end = row[hop:], out[-hop:]
            for n in range(len(kept)):
                out[n] = kept[n]
            for n in range(hop):
                end[n] = fresh[n, microphone] if n < len(fresh) else 0
            for n in range(len(taper)):
                row[n] = out[n]
                out[n] *= taper[n]


@kernel
def take_apart(transformed: np.ndarray, spectra: Floats) -> None:
    """Fill `spectra` from the first bins of the complex (n_frames, n_microphones, n_bins)."""
    for frame in range(len(spectra)):
        for microphone in range(spectra.shape[2]):
            given = transformed[frame, microphone]
            real, imag = spectra[frame, 0, microphone], spectra[frame, 1, microphone]
            for f in range(len(real)):
                real[f], imag[f] = given[f].real, given[f].imag


@kernel
def overlap_add(frames: Floats, taper: Floats, pending: Floats, samples: Floats) -> None:
    """Add each tapered frame to `pending`, and move the hop that it completes to `samples`."""
    hop = len(taper) * HOP // WINDOW
    total = np.empty_like(pending)
    rest = total[hop:]
    for frame in range(frames.shape[0]):
        for n in range(len(taper)):
            total[n] = pending[n] + frames[frame, n] * taper[n]
        done = samples[frame * hop :]
        for n in range(hop):
            done[n] = total[n]
        for n in range(len(rest)):
            pending[n] = rest[n]
        pending[-hop:] = 0
