"""Estimate how much of the canceller's output is still echo."""

import numpy as np

from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.stft import N_BINS
from bss_tracking_ros.core.types import Floats

BAND = 16  # bins that share one leak
TAIL = 0.6  # of the echo's power that is left a block later, in a live room
SPREAD = 0.1  # of the echo's mean power, which distortion spreads over all frequencies
UP, DOWN = 1.06, 0.87  # steps of the leak, which settles at the 30th percentile of its ratio
MARGIN = 6.0  # by which a talker must exceed the residue
_NEIGHBOURS = 2  # bins on each side that are judged together


class Residue:
    """The echo that is left: what the filter knows it misses, or a learnt leak of what it removes.

    The leak holds distortion and the tail beyond the filter. It is a low percentile of the output's
    power over the echo's, so that a talker does not raise it.
    """

    def __init__(self) -> None:
        self._envelope = np.zeros(N_BINS)
        self._leak = np.full(N_BINS // BAND, 0.03)
        self._output = np.zeros(N_BINS)
        self._residue = np.zeros(N_BINS)

    def process(self, output: Floats, echo: Floats, misfit: Floats) -> tuple[Floats, Floats]:
        """The residue's power and the trust in directions, from three powers; all (n_bins,)."""
        residue, trust = np.empty(N_BINS, np.float32), np.empty(N_BINS, np.float32)
        follow_leak(output, echo, misfit, self._envelope, self._leak, residue)
        # A localizer's windows reach into the block before.
        talker_share(output + self._output, residue + self._residue, trust)
        self._output[:], self._residue[:] = output, residue
        return residue, trust


@kernel
def follow_leak(
    output: Floats, echo: Floats, misfit: Floats, envelope: Floats, leak: Floats, residue: Floats
) -> None:
    """Update `envelope` (n_bins,) and `leak` (n_bands,), and fill `residue` (n_bins,)."""
    spread = SPREAD * echo.sum() / len(echo)
    for f in range(len(echo)):
        envelope[f] = max(echo[f] + spread, TAIL * envelope[f])
    for band in range(len(leak)):
        start = band * BAND
        stop = len(echo) if band == len(leak) - 1 else start + BAND
        left, removed = output[start:stop].sum(), envelope[start:stop].sum()
        if left < leak[band] * removed:
            leak[band] = max(leak[band] * DOWN, 1e-5)
        elif left < 0.5 * removed:
            leak[band] *= UP
        for f in range(start, stop):
            residue[f] = max(leak[band] * envelope[f], misfit[f])


@kernel
def talker_share(output: Floats, residue: Floats, share: Floats) -> None:
    """Fill `share` with the part of `output` that lies well above `residue`; all (n_bins,)."""
    for f in range(len(share)):
        heard, echo = 0.0, 0.0
        for near in range(max(f - _NEIGHBOURS, 0), min(f + _NEIGHBOURS + 1, len(share))):
            heard += output[near]
            echo += MARGIN * residue[near]
        share[f] = 1 - echo / heard if heard > echo else 0
