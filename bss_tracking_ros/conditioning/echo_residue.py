"""Estimate the residual echo: how much of the canceller's output is still echo."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import N_BINS

LEAKAGE_BINS = 16  # bins that share one leakage factor
TAIL_DECAY = 0.6  # the share of the echo's power that is left a block later, in a reverberant room
# The share of the echo's mean power that distortion spreads over all frequencies.
DISTORTION_SPREAD = 0.1
# With these two steps the leakage settles at the 30th percentile of output power over echo power.
LEAKAGE_UP = 1.06  # factor on the leakage in a block whose ratio is above it
LEAKAGE_DOWN = 0.87  # factor on the leakage in a block whose ratio is below it
TALKER_MARGIN = 6.0  # the factor by which a talker's power must exceed the residual echo's
# A bin with more than this share of its power along the echo is the loudspeaker's.
_ALIGNED_SHARE = 0.85
_MAX_DISTORTION = 3.0  # a bin louder than this times the echo's envelope is not the loudspeaker's
# The share of the envelope that the loudest syllable may leave as distortion.
_OVERLOAD_SHARE = 0.03
_PEAK_DECAY = 0.995  # decay per block of the echo's peak level
_COHERENCE_BINS = 32  # bins over which the phase coherence is measured
_NEIGHBOURS = 2  # bins on each side whose powers are summed for the trust


class ResidualEcho:
    """The residual echo is the larger of what the filter expects to miss, and a learnt leakage.

    The leakage is a share of the removed echo, and covers distortion and the tail beyond the
    filter. It is a low percentile of the output's power over the echo's, so that a talker does not
    raise it.
    """

    def __init__(self, n_bins: int) -> None:
        self._envelope = np.zeros(n_bins)
        self._leakage = np.full(n_bins // LEAKAGE_BINS, 0.03)
        self._peak_level, self._distortion = 0.0, np.zeros(n_bins)
        self._previous_output = np.zeros(n_bins)
        self._previous_bound = np.zeros(n_bins)

    def process(
        self, output_spectra: np.ndarray, echo_spectra: np.ndarray, expected_psd: Floats
    ) -> tuple[Floats, Floats]:
        """The residual echo's power (n_bins,), and the trust in directions up to 8 kHz.

        The spectra are (n_microphones, n_bins), of the output and of the predicted echo.
        `expected_psd` (n_bins,) is the power that the filter expects to miss.
        """
        residue, trust = np.empty((2, len(expected_psd)), np.float32)
        output, echo, aligned = np.empty((3, len(expected_psd)))
        mean_powers(output_spectra, echo_spectra, output, echo, aligned)
        update_leakage(output, echo, expected_psd, self._envelope, self._leakage, residue)
        # A loudspeaker distorts its loudest syllables far more than the leakage predicts.
        level = float(echo.sum())
        self._peak_level = max(level, _PEAK_DECAY * self._peak_level)
        overload = _OVERLOAD_SHARE * level / self._peak_level if level else 0.0
        self._distortion = np.maximum(overload * self._envelope, TAIL_DECAY * self._distortion)
        upper_bound = residue + self._distortion
        # A localizer's windows reach into the block before.
        talker_share(output + self._previous_output, upper_bound + self._previous_bound, trust)
        # Distortion can exceed the leakage, but it comes from where the echo does.
        trust[(aligned > _ALIGNED_SHARE * output) & (output < _MAX_DISTORTION * self._envelope)] = 0
        self._previous_output[:], self._previous_bound[:] = output, upper_bound
        return residue, trust[:N_BINS]


@kernel
def mean_powers(
    output_spectra: np.ndarray,
    echo_spectra: np.ndarray,
    output_power: Floats,
    echo_power: Floats,
    aligned_power: Floats,
) -> None:
    """Fill three powers (n_bins,), each a mean over the microphones.

    The spectra are (n_microphones, n_bins). `aligned_power` is that of the output's projection on
    the echo.
    """
    n_microphones = len(output_spectra)
    for f in range(output_spectra.shape[1]):
        output, echo, cross = 0.0, 0.0, 0j
        for m in range(n_microphones):
            a, b = np.complex128(output_spectra[m, f]), np.complex128(echo_spectra[m, f])
            output += a.real**2 + a.imag**2
            echo += b.real**2 + b.imag**2
            cross += a * b.conjugate()
        output_power[f], echo_power[f] = output / n_microphones, echo / n_microphones
        aligned_power[f] = (
            (cross.real**2 + cross.imag**2) / (echo * n_microphones) if echo > 0 else 0
        )


@kernel
def phase_coherence(error: np.ndarray, echo: np.ndarray) -> float:
    """How steady the phase between two spectra (n_microphones, n_bins) is within bands.

    It is 0 to 1 for each microphone, and their sum is returned.
    """
    n_bands, total = min(error.shape[1], N_BINS) // _COHERENCE_BINS, 0.0
    for m in range(len(error)):
        for band in range(n_bands):
            real, imag = 0.0, 0.0
            for f in range(band * _COHERENCE_BINS, (band + 1) * _COHERENCE_BINS):
                cross = np.complex128(error[m, f]) * np.complex128(echo[m, f]).conjugate()
                magnitude = np.sqrt(cross.real**2 + cross.imag**2)
                if magnitude > 0:
                    real, imag = real + cross.real / magnitude, imag + cross.imag / magnitude
            total += real**2 + imag**2
    return total / (n_bands * _COHERENCE_BINS**2)


@kernel
def update_leakage(
    output: Floats,
    echo: Floats,
    expected_psd: Floats,
    envelope: Floats,
    leakage: Floats,
    residue: Floats,
) -> None:
    """Update `envelope` (n_bins,) and `leakage` (n_bands,), and fill `residue` (n_bins,)."""
    spread = DISTORTION_SPREAD * echo.sum() / min(len(echo), N_BINS)
    for f in range(len(echo)):
        envelope[f] = max(echo[f] + spread, TAIL_DECAY * envelope[f])
    for band in range(len(leakage)):
        start = band * LEAKAGE_BINS
        stop = len(echo) if band == len(leakage) - 1 else start + LEAKAGE_BINS
        band_output, band_envelope = output[start:stop].sum(), envelope[start:stop].sum()
        if band_output < leakage[band] * band_envelope:
            leakage[band] = max(leakage[band] * LEAKAGE_DOWN, 1e-5)
        elif band_output < 0.5 * band_envelope:
            leakage[band] *= LEAKAGE_UP
        for f in range(start, stop):
            residue[f] = max(leakage[band] * envelope[f], expected_psd[f])


@kernel
def talker_share(output: Floats, residue: Floats, share: Floats) -> None:
    """Fill `share` with the part of `output` that lies well above `residue`; all (n_bins,)."""
    for f in range(len(share)):
        output_power, threshold = 0.0, 0.0
        for neighbour in range(max(f - _NEIGHBOURS, 0), min(f + _NEIGHBOURS + 1, len(share))):
            output_power += output[neighbour]
            threshold += TALKER_MARGIN * residue[neighbour]
        share[f] = 1 - threshold / output_power if output_power > threshold else 0
