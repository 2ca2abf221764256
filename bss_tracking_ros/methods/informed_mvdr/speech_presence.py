"""The multichannel speech presence probability, and the noise's PSD matrix that it rests on."""

import math

import numpy as np

from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.onsets import bin_power
from bss_tracking_ros.dsp.stft import N_BINS

_SPEECH_MEMORY = 0.11  # seconds
_LOADING = 1e-3  # of the noise's power: float32 cannot invert a small array's coherence without it
_ROUNDING = np.float32(1 + 1e-4)  # times the mixture's power, for the same reason
_LEEWAY = np.float32(2)  # how far the noise's power may be from the floor of minimum statistics
_QUIET = np.float32(1.5)  # times that floor: a bin with less power is learnt as noise in any case
_LEAKAGE = 1e-7  # of a frame's mean power
_CERTAIN = 30.0  # a log ratio
_TINY = np.float32(1e-30)


class SpeechPresence:
    """Equations 8 and 17 of Taseska and Habets for one array, at one frame a block.

    Speech is taken to be at least `least_snr` above the noise. `power` is the last frame's.
    """

    def __init__(self, size: int, noise_memory: float, least_snr: float) -> None:
        self._size, self._least_snr = size, np.float32(least_snr)
        self._noise_rate = 1 - math.exp(-BLOCK / RATE / noise_memory)
        self._keep = np.full(N_BINS, math.exp(-BLOCK / RATE / _SPEECH_MEMORY), np.float32)
        self._gain = 1 - self._keep
        stack = 2, size * (size + 1) // 2, N_BINS
        self.noise, self._mixture = np.zeros((2, *stack), np.float32)
        self._models, self._factors = np.zeros((2, 2, *stack), np.float32)  # noise, then speech
        self._white = np.zeros((2, size, N_BINS), np.float32)
        self._distances = np.zeros((2, N_BINS), np.float32)
        self.power, self._floor = np.zeros((2, N_BINS), np.float32)
        self._frames = 0

    @property
    def snr(self) -> Floats:
        """The last frame's power over the noise's, (n_bins,), after whitening."""
        return self._distances[0] / self._size

    def evidence(self, spectrum: Floats, floor: Floats) -> Floats:
        """Each bin's log likelihood ratio. `floor` is the noise's power by minimum statistics."""
        self._frames += 1
        self._floor = floor + np.float32(_LEAKAGE * bin_power(spectrum, self.power) + _TINY)
        # Until it has seen as many frames as it has rows, the matrix has no inverse.
        loading = np.float32(_LOADING / self._size + 1 / self._frames**2)
        hypotheses(self.noise, self._mixture, self._floor, loading, self._least_snr, self._models)
        for n in range(2):
            hermitian.cholesky(self._models[n], self._size, self._factors[n])
            hermitian.solve_lower(self._factors[n], spectrum, self._white)
            hermitian.squared_norm(self._white, self._distances[n])
        return log_ratio(self._factors, self._distances, self._size)

    def learn(self, spectrum: Floats, probability: Floats) -> None:
        """Update the PSD matrices, given each bin's `probability` of speech."""
        # A matrix with the wrong shape finds speech everywhere, and would never be corrected.
        rate = np.maximum(1 - probability, self.power < _QUIET * self._floor)
        rate *= np.float32(max(self._noise_rate, 1 / self._frames))
        hermitian.add_outer(self.noise, 1 - rate, spectrum, rate)
        hermitian.add_outer(self._mixture, self._keep, spectrum, self._gain)


@kernel
def hypotheses(
    noise: Floats,
    mixture: Floats,
    floor: Floats,
    loading: np.float32,
    least_snr: np.float32,
    models: Floats,
) -> None:
    """Scale `noise` to near the `floor`, and fill `models` with the covariance of each hypothesis.

    Without the floor, a noise that grows would be speech for ever, and a first word noise for long.
    """
    diagonal = [m * (m + 3) // 2 for m in range(int(math.sqrt(2 * noise.shape[1])))]
    power = np.zeros_like(floor)
    for at in diagonal:
        power += noise[0, at]
    bounded = np.minimum(np.maximum(power, floor / _LEEWAY), floor * _LEEWAY)
    scale = bounded / np.maximum(power, np.float32(1e-6) * bounded)
    for part in range(2):
        for at in range(noise.shape[1]):
            own, mixed = noise[part, at], mixture[part, at]
            absent, present = models[0, part, at], models[1, part, at]
            for f in range(len(floor)):
                own[f] *= scale[f]
            for f in range(len(floor)):
                absent[f] = own[f]
            for f in range(len(floor)):
                present[f] = least_snr * own[f] + mixed[f]
    for at in diagonal:
        absent, present = models[0, 0, at], models[1, 0, at]
        for f in range(len(floor)):
            absent[f] += loading * bounded[f]
            present[f] = _ROUNDING * present[f] + least_snr * loading * bounded[f]


@kernel
def log_ratio(factors: Floats, distances: Floats, size: int) -> Floats:
    """That of two Gaussians, from their Cholesky `factors` and Mahalanobis `distances`."""
    roots = np.ones(distances.shape[1])  # the ratio of the determinants' square roots
    for m in range(size):
        absent, present = factors[0, 0, m * (m + 3) // 2], factors[1, 0, m * (m + 3) // 2]
        for f in range(len(roots)):
            roots[f] *= present[f] / absent[f]
    ratio = np.empty(len(roots), np.float32)
    for f in range(len(roots)):
        value = 2 * math.log(roots[f]) + distances[0, f] - distances[1, f]
        ratio[f] = min(value, _CERTAIN) if value > -_CERTAIN else -_CERTAIN  # also for NaN
    return ratio
