"""The multichannel speech presence probability, and the noise's PSD matrix that it rests on."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import BLOCK, RATE, Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.onsets import bin_power
from bss_tracking_ros.dsp.stft import N_BINS

_MIXTURE_MEMORY = 0.11  # seconds: the time constant of the mixture's PSD matrix
# Diagonal loading, as a share of the noise's power. Without it, float32 cannot invert a small
# array's coherence matrix.
_LOADING = 1e-3
_MIXTURE_LOADING = np.float32(1 + 1e-4)  # scales the mixture's diagonal, so float32 can invert it
_FLOOR_TOLERANCE = np.float32(2)  # the noise's power stays within this factor of the noise floor
_NOISE_ONLY_SNR = np.float32(
    1.5
)  # a bin below this multiple of the floor is always learnt as noise
_LEAKAGE = 1e-7  # this share of a frame's mean power is added to every bin's floor
_MAX_LOG_RATIO = 30.0  # the log likelihood ratio is clipped to plus or minus this
_TINY = np.float32(1e-30)


class _Hypothesis(NamedTuple):
    """A zero-mean complex Gaussian for each bin. The matrices are `dsp.hermitian` stacks."""

    covariance: Floats
    cholesky: Floats
    distance: Floats  # (n_bins,): the last frame's squared Mahalanobis distance


class SpeechPresence:
    """Equations 8 and 17 of Taseska and Habets for one array, at one frame a block.

    Speech is taken to be at least `least_snr` times as strong as the noise. `noise` is the noise's
    PSD matrix, and `power` (n_bins,) is the last frame's power.
    """

    def __init__(self, n_microphones: int, noise_memory: float, least_snr: float) -> None:
        self._n_microphones, self._least_snr = n_microphones, np.float32(least_snr)
        self._noise_rate = 1 - math.exp(-BLOCK / RATE / noise_memory)
        self._mixture_decay = np.full(N_BINS, math.exp(-BLOCK / RATE / _MIXTURE_MEMORY), np.float32)
        self._mixture_rate = 1 - self._mixture_decay

        def matrices() -> Floats:
            return np.zeros((2, n_microphones * (n_microphones + 1) // 2, N_BINS), np.float32)

        self.noise, self._mixture = matrices(), matrices()
        self._absent = _Hypothesis(matrices(), matrices(), np.zeros(N_BINS, np.float32))
        self._present = _Hypothesis(matrices(), matrices(), np.zeros(N_BINS, np.float32))
        self._whitened = np.zeros((2, n_microphones, N_BINS), np.float32)
        self.power, self._floor = np.zeros(N_BINS, np.float32), np.zeros(N_BINS, np.float32)
        self._n_frames = 0

    @property
    def snr(self) -> Floats:
        """The last frame's power over the noise's, (n_bins,), after whitening."""
        return self._absent.distance / self._n_microphones

    def log_likelihood_ratio(self, spectrum: Floats, floor: Floats) -> Floats:
        """Speech against noise alone, for each bin of `spectrum` (2, n_microphones, n_bins).

        `floor` (n_bins,) is the noise's power by minimum statistics.
        """
        self._n_frames += 1
        self._floor = floor + np.float32(_LEAKAGE * bin_power(spectrum, self.power) + _TINY)
        # Until it has seen as many frames as it has rows, the matrix has no inverse.
        loading = np.float32(_LOADING / self._n_microphones + 1 / self._n_frames**2)
        absent, present = self._absent, self._present
        fill_covariances(
            self.noise, self._mixture, self._floor, loading, self._least_snr,
            absent.covariance, present.covariance,
        )  # fmt: skip
        for hypothesis in (absent, present):
            hermitian.cholesky(hypothesis.covariance, self._n_microphones, hypothesis.cholesky)
            hermitian.solve_lower(hypothesis.cholesky, spectrum, self._whitened)
            hermitian.squared_norm(self._whitened, hypothesis.distance)
        return log_ratio(
            absent.cholesky, absent.distance, present.cholesky, present.distance,
            self._n_microphones,
        )  # fmt: skip

    def update(self, spectrum: Floats, probability: Floats) -> None:
        """Update the PSD matrices, given each bin's `probability` of speech."""
        # A matrix with the wrong shape finds speech everywhere, and would never be corrected.
        rate = np.maximum(1 - probability, self.power < _NOISE_ONLY_SNR * self._floor)
        rate *= np.float32(max(self._noise_rate, 1 / self._n_frames))
        hermitian.add_outer(self.noise, 1 - rate, spectrum, rate)
        hermitian.add_outer(self._mixture, self._mixture_decay, spectrum, self._mixture_rate)


@kernel
def fill_covariances(
    noise: Floats,
    mixture: Floats,
    floor: Floats,
    loading: np.float32,
    least_snr: np.float32,
    absent: Floats,
    present: Floats,
) -> None:
    """Scale `noise` to near the `floor`, and fill the covariances of speech `absent` and `present`.

    Without the floor, a noise that grows would count as speech for ever, and a word at the very
    start would count as noise for a long time.
    """
    diagonal = [m * (m + 3) // 2 for m in range(int(math.sqrt(2 * noise.shape[1])))]
    power = np.zeros_like(floor)
    for entry in diagonal:
        power += noise[0, entry]
    bounded = np.minimum(np.maximum(power, floor / _FLOOR_TOLERANCE), floor * _FLOOR_TOLERANCE)
    scale = bounded / np.maximum(power, np.float32(1e-6) * bounded)
    for part in range(2):
        for entry in range(noise.shape[1]):
            noise_row, mixture_row = noise[part, entry], mixture[part, entry]
            absent_row, present_row = absent[part, entry], present[part, entry]
            for f in range(len(floor)):
                noise_row[f] *= scale[f]
            for f in range(len(floor)):
                absent_row[f] = noise_row[f]
            for f in range(len(floor)):
                present_row[f] = least_snr * noise_row[f] + mixture_row[f]
    for entry in diagonal:
        absent_row, present_row = absent[0, entry], present[0, entry]
        for f in range(len(floor)):
            absent_row[f] += loading * bounded[f]
            present_row[f] = _MIXTURE_LOADING * present_row[f] + least_snr * loading * bounded[f]


@kernel
def log_ratio(
    absent_cholesky: Floats,
    absent_distance: Floats,
    present_cholesky: Floats,
    present_distance: Floats,
    n_microphones: int,
) -> Floats:
    """The log likelihood ratio (n_bins,) of two complex Gaussians: speech present over absent.

    Each is given by its covariance's Cholesky factor and the frame's squared Mahalanobis distance.
    """
    root_ratio = np.ones(len(absent_distance))  # the ratio of the determinants' square roots
    for m in range(n_microphones):
        entry = m * (m + 3) // 2
        absent, present = absent_cholesky[0, entry], present_cholesky[0, entry]
        for f in range(len(root_ratio)):
            root_ratio[f] *= present[f] / absent[f]
    ratio = np.empty(len(root_ratio), np.float32)
    for f in range(len(root_ratio)):
        value = 2 * math.log(root_ratio[f]) + absent_distance[f] - present_distance[f]
        # Written so that NaN, too, gives the lower limit.
        ratio[f] = min(value, _MAX_LOG_RATIO) if value > -_MAX_LOG_RATIO else -_MAX_LOG_RATIO
    return ratio
