"""Estimate how much of the canceller's output is still echo."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import N_BINS

BAND = 16  # bins that share one leak
TAIL = 0.6  # of the echo's power that is left a block later, in a live room
SPREAD = 0.1  # of the echo's mean power, which distortion spreads over all frequencies
UP, DOWN = 1.06, 0.87  # steps of the leak, which settles at the 30th percentile of its ratio
MARGIN = 6.0  # by which a talker must exceed the residue
_ALIGNED = 0.85  # of a bin's power: more than this along the echo comes from the loudspeaker
_DISTORTION = 3.0  # of the echo's envelope: anything louder is not the loudspeaker's
_OVERLOAD = 0.03  # of the envelope, which the loudest syllable may leave as distortion
_LOUDEST_KEEP = 0.995  # per block
_LIKENESS_BAND = 32  # bins
_NEIGHBOURS = 2  # bins on each side that are judged together


class Residue:
    """The echo that is left: what the filter knows it misses, or a learnt leak of what it removes.

    The leak holds distortion and the tail beyond the filter. It is a low percentile of the output's
    power over the echo's, so that a talker does not raise it.
    """

    def __init__(self, n_bins: int) -> None:
        self._envelope = np.zeros(n_bins)
        self._leak = np.full(n_bins // BAND, 0.03)
        self._loudest, self._distortion = 0.0, np.zeros(n_bins)
        self._output = np.zeros(n_bins)
        self._residue = np.zeros(n_bins)

    def process(
        self, left: np.ndarray, removed: np.ndarray, misfit: Floats
    ) -> tuple[Floats, Floats]:
        """The residue's power (n_bins,), and the trust in directions up to 8 kHz.

        `left` and `removed` are the spectra (n_microphones, n_bins) of the output and of the echo.
        """
        residue, trust = np.empty((2, len(misfit)), np.float32)
        output, echo, along = powers = np.empty((3, len(misfit)))
        compare(left, removed, powers)
        follow_leak(output, echo, misfit, self._envelope, self._leak, residue)
        # A loudspeaker distorts its loudest syllables far more than the leak has learnt to expect.
        level = float(echo.sum())
        self._loudest = max(level, _LOUDEST_KEEP * self._loudest)
        overload = _OVERLOAD * level / self._loudest if level else 0.0
        self._distortion = np.maximum(overload * self._envelope, TAIL * self._distortion)
        feared = residue + self._distortion
        # A localizer's windows reach into the block before.
        talker_share(output + self._output, feared + self._residue, trust)
        # Distortion can outrun the leak, but it comes from where the echo does.
        trust[(along > _ALIGNED * output) & (output < _DISTORTION * self._envelope)] = 0
        self._output[:], self._residue[:] = output, feared
        return residue, trust[:N_BINS]


@kernel
def compare(left: np.ndarray, removed: np.ndarray, powers: Floats) -> None:
    """Fill `powers` (3, n_bins): the mean power of each, and that of `left` along `removed`."""
    count = len(left)
    for f in range(left.shape[1]):
        output, echo, cross = 0.0, 0.0, 0j
        for m in range(count):
            a, b = np.complex128(left[m, f]), np.complex128(removed[m, f])
            output += a.real**2 + a.imag**2
            echo += b.real**2 + b.imag**2
            cross += a * b.conjugate()
        powers[0, f], powers[1, f] = output / count, echo / count
        powers[2, f] = (cross.real**2 + cross.imag**2) / (echo * count) if echo > 0 else 0


@kernel
def likeness(error: np.ndarray, echo: np.ndarray) -> float:
    """How steady the phase between two spectra is within bands: 0 to 1 for each row, summed."""
    n_bands, total = min(error.shape[1], N_BINS) // _LIKENESS_BAND, 0.0
    for m in range(len(error)):
        for band in range(n_bands):
            real, imag = 0.0, 0.0
            for f in range(band * _LIKENESS_BAND, (band + 1) * _LIKENESS_BAND):
                cross = np.complex128(error[m, f]) * np.complex128(echo[m, f]).conjugate()
                size = np.sqrt(cross.real**2 + cross.imag**2)
                if size > 0:
                    real, imag = real + cross.real / size, imag + cross.imag / size
            total += real**2 + imag**2
    return total / (n_bands * _LIKENESS_BAND**2)


@kernel
def follow_leak(
    output: Floats, echo: Floats, misfit: Floats, envelope: Floats, leak: Floats, residue: Floats
) -> None:
    """Update `envelope` (n_bins,) and `leak` (n_bands,), and fill `residue` (n_bins,)."""
    spread = SPREAD * echo.sum() / min(len(echo), N_BINS)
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
