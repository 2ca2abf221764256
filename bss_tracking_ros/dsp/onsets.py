"""Weights that keep the onsets of sounds, and drop steady noise and reverberant tails."""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import FRAME_TIME, HOP, N_BINS, WINDOW

SMOOTHING = 0.7  # what the smoothed power keeps of itself, per frame
ECHO_LAG = 3  # frames after which a sound returns as reverberation
MINIMUM_BIAS = 2.5  # steady noise's mean power over the minimum of its smoothed power
DYNAMIC_RANGE = 1e-6  # a bin this far below the frame's mean power is leakage, not sound
_TINY = np.float32(1e-37)
_PARTS = 6  # the minimum is kept in this many parts, so that the oldest can be dropped
_FILLING = WINDOW // HOP - 1  # frames whose window still holds the silence before a start
_SETTLING = 6  # frames that the smoothed power needs before its minimum means anything


class OnsetWeights:
    """Weighs each bin by `1 - (noise_margin * floor + echo_share * earlier power) / power`.

    The floor is by minimum statistics: the bias-corrected minimum of the smoothed power over
    `noise_memory` seconds.
    """

    def __init__(self, noise_margin: float, echo_share: float, noise_memory: float) -> None:
        self._margin = np.float32(noise_margin * MINIMUM_BIAS)
        self._echo_share = np.float32(echo_share)
        self._part_frames = max(1, round(noise_memory / FRAME_TIME / _PARTS))
        self.raw_power = np.zeros(N_BINS, np.float32)  # the last frame's
        self._smoothed = np.zeros((ECHO_LAG + 1, N_BINS), np.float32)  # the newest first
        self._minima = np.full((_PARTS, N_BINS), np.inf, np.float32)
        self._weights = np.zeros(N_BINS, np.float32)
        self._silence = np.zeros(N_BINS, np.float32)
        self._frames = 0
        self._filling = _FILLING

    @property
    def floor(self) -> Floats | None:
        """The noise's power (n_bins,), summed over the microphones; None while it is unknown."""
        settled = self._frames >= _SETTLING and not self._filling
        return np.float32(MINIMUM_BIAS) * self._minima.min(axis=0) if settled else None

    @property
    def power(self) -> Floats:
        """The smoothed power (n_bins,), summed over the microphones."""
        return self._smoothed[0]

    def restart(self) -> None:
        """Pass over the next frames, which hold the edge of a gap."""
        self._filling = _FILLING

    def process(self, spectrum: Floats) -> Floats:
        """Weights from 0 to 1, (n_bins,), valid until the next call."""
        mean = bin_power(spectrum, self.raw_power)
        # Digital silence says nothing of the room's noise, and would pull its floor to zero.
        if mean == 0:
            self._filling = _FILLING + 1
        if self._filling:
            self._filling -= 1
            return self._silence
        self._frames += 1
        part, phase = divmod(self._frames, self._part_frames)
        if phase == 0:
            self._minima[part % _PARTS] = np.inf
        smooth(self.raw_power, np.float32(min(SMOOTHING, 1 - 1 / self._frames)), self._smoothed)
        if self._frames < _SETTLING:
            return self._silence
        weigh(
            self.raw_power, self._smoothed, self._minima, part % _PARTS,
            self._margin, self._echo_share, np.float32(DYNAMIC_RANGE * mean), self._weights,
        )  # fmt: skip
        return self._weights


@kernel
def bin_power(spectrum: Floats, power: Floats) -> float:
    """Fill `power` (n_bins,) with the sum over the microphones, and return its mean."""
    power[:] = 0
    for microphone in range(spectrum.shape[1]):
        real, imag = spectrum[0, microphone], spectrum[1, microphone]
        for f in range(len(power)):
            power[f] += real[f] * real[f] + imag[f] * imag[f]
    total = 0.0
    for f in range(len(power)):
        total += power[f]
    return total / len(power)


@kernel
def smooth(power: Floats, keep: np.float32, smoothed: Floats) -> None:
    """Age the rows of `smoothed` by one frame, and smooth `power` into the first."""
    for age in range(len(smoothed) - 1, 0, -1):
        older, newer = smoothed[age], smoothed[age - 1]
        for f in range(len(power)):
            older[f] = newer[f]
    newest = smoothed[0]
    for f in range(len(power)):
        newest[f] = power[f] + keep * (newest[f] - power[f])


@kernel
def weigh(
    power: Floats,
    smoothed: Floats,
    minima: Floats,
    part: int,
    margin: np.float32,
    echo_share: np.float32,
    leakage: np.float32,
    weights: Floats,
) -> None:
    """Lower row `part` of `minima` to the smoothed power, and fill `weights` (n_bins,)."""
    newest, earlier, current = smoothed[0], smoothed[-1], minima[part]
    for f in range(len(power)):
        least = min(current[f], newest[f])
        current[f], weights[f] = least, least
    for row in range(len(minima)):
        minimum = minima[row]
        for f in range(len(power)):
            weights[f] = min(weights[f], minimum[f])
    for f in range(len(power)):
        rest = margin * weights[f] + echo_share * earlier[f] + (leakage + _TINY)
        weights[f] = np.float32(1) - rest / max(power[f], rest)
