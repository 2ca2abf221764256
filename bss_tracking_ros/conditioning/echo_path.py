"""The path from the playback to each microphone: a partitioned-block Kalman filter.

Each bin of each partition is a state of its own, and filtering is by overlap-save. The microphones
share one uncertainty, and so one gain. Spectra are complex64, with frequency last. Constants in
samples are for 16 kHz.
"""

import copy
import math

import numpy as np
from scipy import fft

from bss_tracking_ros.core.types import BLOCK, RATE, Floats, at_rate
from bss_tracking_ros.dsp.compiled import kernel

PARTITIONS = 10  # of a block each: 320 ms
LEAD = 96  # taps before the strongest arrival

_PRIOR = (0.3 ** np.arange(PARTITIONS))[:, None].astype(np.float32)  # a room's decay
_WANDER = 3e-5  # of the path's power, per block
# Overlap-save halves the error's spectrum, and partitions are not independent as the filter takes
# them to be. So it steps a little further than Kalman's gain, and grows sure a little more slowly.
_STEP, _LEARNT = 1.3, np.float32(0.4)
_NEAR_KEEP = 0.3  # of the power that is not echo, per block
_DRIFT_PRIOR = 400.0  # the inverse variance of a block's slip, in samples
_DRIFT_GAIN, _RATE_GAIN = 0.5, 0.02
_FASTEST = 2e-4  # of the drift, in samples per sample


def spectrum_of(samples: Floats) -> np.ndarray:
    """The overlap-save spectra (n_channels, n_bins) of a block (n_channels, n_samples)."""
    padded = np.zeros((len(samples), 2 * samples.shape[1]), np.float32)
    padded[:, samples.shape[1] :] = samples
    return fft.rfft(padded)


class EchoPath:
    """An echo that comes `delay` samples after the playback, with about `gain` times its power."""

    def __init__(self, n_microphones: int, delay: float, gain: float, rate: int = RATE) -> None:
        self._size, self._lead = at_rate(BLOCK, rate), at_rate(LEAD, rate)
        self._drift_prior, n_bins = _DRIFT_PRIOR * (RATE / rate) ** 2, self._size + 1
        self.delay = delay
        self.rate = 0.0  # samples by which the delay grows in a block
        self._weights = np.zeros((PARTITIONS, n_microphones, n_bins), np.complex64)
        self._uncertainty = np.tile(np.float32(gain / 2) * _PRIOR, (1, n_bins))
        self._near = np.zeros(n_bins, np.float32)
        self.steps = 0
        self._played = np.zeros((PARTITIONS, n_bins), np.complex64)
        self.misfit = np.zeros(n_bins, np.float32)  # the power of the echo that it expects to miss

    def copy(self) -> "EchoPath":
        """One that adapts on its own."""
        other = copy.copy(self)
        vars(other).update({k: copy.copy(v) for k, v in vars(self).items()})
        return other

    def strongest(self) -> float:
        """The delay of the strongest arrival. The pitch of a vowel can mislead the first guess."""
        taps = np.square(fft.irfft(self._weights[0])[:, : self._size]).max(axis=0)
        return max(self.delay + int(taps.argmax()) - self._lead, 0.0) if taps.any() else self.delay

    def predict(self, playback: Floats) -> Floats:
        """Each microphone's echo in the block that ends `LEAD` before `playback` does."""
        whole = round(self.delay)
        end = len(playback) - whole
        blocks = playback[end - (PARTITIONS + 1) * self._size : end].reshape(-1, self._size)
        self._played = fft.rfft(np.concatenate([blocks[-2::-1], blocks[:0:-1]], axis=1))
        echo = np.empty(self._weights.shape[1:], np.complex64)
        convolve(self._played, float(self.delay - whole), self._weights, echo)
        return fft.irfft(echo)[:, self._size :].copy()

    def adapt(self, error: np.ndarray, echo: np.ndarray) -> None:
        """Learn from the spectra of the last prediction, and of what it left."""
        keep = np.float32(_NEAR_KEEP if self.steps else 0)
        slip, information = correct(
            self._played, error, echo, keep, self._near, self._uncertainty, self._weights,
            self.misfit,
        )  # fmt: skip
        # Taps beyond a partition's length wrap around. Cutting them is the main cost, so after the
        # first partition, which holds most of the echo, they take turns.
        self.steps += 1
        turn = [0, *range(1 + self.steps % 3, PARTITIONS, 3)]
        taps = fft.irfft(self._weights[turn])
        taps[..., self._size :] = 0
        self._weights[turn] = fft.rfft(taps)
        slip /= information + self._drift_prior
        fastest = _FASTEST * self._size
        self.rate = min(max(self.rate + _RATE_GAIN * slip, -fastest), fastest)
        self.delay += _DRIFT_GAIN * slip

    def doubt(self, share: float) -> None:
        """Take the path to be wrong by at least `share` of its power."""
        power = np.square(np.abs(self._weights)).mean(axis=1)
        power = (power + power.mean(axis=1, keepdims=True)) / 2
        np.maximum(self._uncertainty, np.float32(share) * power, out=self._uncertainty)


@kernel
def convolve(played: np.ndarray, fraction: float, weights: np.ndarray, echo: np.ndarray) -> None:
    """Delay `played` (n_partitions, n_bins) by a `fraction` of a sample, and fill `echo`."""
    n_partitions, n_microphones, n_bins = weights.shape
    angle = -math.pi * fraction / (n_bins - 1)
    step, phase = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    turn = np.empty(n_bins, np.complex64)
    for f in range(n_bins):
        turn[f] = phase
        phase *= step
    echo[:] = 0
    for p in range(n_partitions):
        x = played[p]
        for f in range(n_bins):
            x[f] *= turn[f]
        for m in range(n_microphones):
            w, y = weights[p, m], echo[m]
            for f in range(n_bins):
                y[f] += w[f] * x[f]


@kernel
def correct(
    played: np.ndarray,
    error: np.ndarray,
    echo: np.ndarray,
    keep: np.float32,
    near: Floats,
    uncertainty: Floats,
    weights: np.ndarray,
    misfit: Floats,
) -> tuple[float, float]:
    """One Kalman step. Returns the echo's lateness times its information, and that information."""
    n_partitions, n_microphones, n_bins = weights.shape
    half, one, each = np.float32(0.5), np.float32(1), np.float32(1 / n_microphones)
    misfit[:] = 0
    for p in range(n_partitions):
        x, u = played[p], uncertainty[p]
        for f in range(n_bins):
            misfit[f] += half * u[f] * (x[f].real * x[f].real + x[f].imag * x[f].imag)
    inverse = np.zeros(n_bins, np.float32)
    slip, information = 0.0, 0.0
    for f in range(n_bins):
        left, predicted, cross = np.float32(0), np.float32(0), np.float32(0)
        for m in range(n_microphones):
            e, y = error[m, f], echo[m, f]
            left += each * (e.real * e.real + e.imag * e.imag)
            predicted += each * (y.real * y.real + y.imag * y.imag)
            cross += each * (e.real * y.imag - e.imag * y.real)
        near[f] = left + keep * (near[f] - left)
        total = misfit[f] + near[f]
        if total > 1e-30:
            inverse[f] = half / total
            omega = math.pi * f / (n_bins - 1)
            slip += omega * cross / total
            information += omega * omega * predicted / total
    gain, power = np.empty(n_bins, np.complex64), np.empty(n_bins, np.float32)
    for p in range(n_partitions):
        x, u = played[p], uncertainty[p]
        for f in range(n_bins):
            step = u[f] * inverse[f]
            gain[f] = complex(step * x[f].real, -step * x[f].imag)
            u[f] *= one - _LEARNT * step * (x[f].real * x[f].real + x[f].imag * x[f].imag)
        power[:] = 0
        for m in range(n_microphones):
            w, e_row = weights[p, m], error[m]
            for f in range(n_bins):
                w[f] += np.float32(_STEP) * gain[f] * e_row[f]
                power[f] += w[f].real * w[f].real + w[f].imag * w[f].imag
        for f in range(n_bins):
            u[f] += np.float32(_WANDER) * (each * power[f] - u[f])
    return slip, information
