"""One array's PSD matrices, and the MVDR filters that they give (Taseska and Habets, II-B)."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.dsp.free_field import response_of
from bss_tracking_ros.dsp.stft import N_BINS
from bss_tracking_ros.methods.informed_mvdr import mvdr_kernels

_MOVED = math.cos(math.radians(2))  # a speaker's matrix is turned in steps of this angle
_LEVEL_RATE = np.float32(0.03)  # per block
# Of a lone speaker's power. With only faint noise to remove, a filter is so sharp that any error in
# the transfer function distorts the voice.
_LONE_LOADING = np.float32(0.1)
_TINY = np.float32(1e-30)
_ONES = np.ones(N_BINS, np.float32)


@dataclass(eq=False)
class _Speaker:
    direction: Floats
    wave: Floats  # a plane wave from there
    own: Floats  # from the bins that they dominate, noise included
    rest: Floats  # from the bins that others or the noise dominate
    mass: Floats  # (n_bins,): how far `own` has filled, from 0 to 1


class PsdMatrices:
    """A filter leaves its speaker as the first microphone hears them."""

    def __init__(self, array: MicrophoneArray, prior: float, loading: float) -> None:
        self._response, self._size = response_of(array), len(array)
        self._prior, self._loading = np.float32(prior), np.float32(loading)
        matrices = np.zeros((3, 2, len(array) * (len(array) + 1) // 2, N_BINS), np.float32)
        self._noise, self._work, self._factor = matrices
        self._diagonal = [m * (m + 3) // 2 for m in range(len(array))]
        self._level = np.zeros(N_BINS, np.float32)
        self._speakers: dict[int, _Speaker] = {}

    def follow(self, directions: dict[int, Floats]) -> None:
        """Keep the speakers who have `directions`, and turn their matrices that way."""
        known, self._speakers = self._speakers, {}
        for id_, direction in directions.items():
            if (speaker := known.get(id_)) is None:
                wave = np.empty((2, self._size, N_BINS), np.float32)
                own, rest = np.zeros((2, *self._noise.shape), np.float32)
                speaker = _Speaker(direction, wave, own, rest, 0 * _ONES)
                self._response.fill_steering(direction, wave)
            elif direction @ speaker.direction < _MOVED:
                self._response.fill_phase_change(speaker.direction, direction, speaker.wave)
                hermitian.turn(speaker.own, speaker.wave)
                self._response.fill_steering(direction, speaker.wave)
                speaker.direction = direction
            self._speakers[id_] = speaker

    def learn(
        self, spectra: Floats, first: int, noise: Floats, rates: dict[int, tuple[Floats, Floats]]
    ) -> None:
        """Equation 8, at the `noise`'s rate, and each speaker's `rates` for them and the rest.

        The array's microphones begin at `first` among those of `spectra`.
        """
        fresh, power = self._work, np.empty_like(self._level)
        mvdr_kernels.mean_outer(spectra, first, self._size, fresh, power)
        self._level += _LEVEL_RATE * (power - self._level)
        mvdr_kernels.average(self._noise, fresh, noise)
        for id_, (own, rest) in rates.items():
            speaker = self._speakers[id_]
            mvdr_kernels.average(speaker.own, fresh, own)
            mvdr_kernels.average(speaker.rest, fresh, rest)
            speaker.mass += own * (1 - speaker.mass)

    def filter(self, id_: int) -> Floats:
        """Equation 7: (2, n_microphones, n_bins)."""
        speaker, undesired = self._speakers[id_], self._work
        transfer, weights = np.empty((2, *speaker.wave.shape), np.float32)
        prior = self._prior * self._level + _TINY
        mvdr_kernels.relative_transfer(
            speaker.own, speaker.mass, self._noise, speaker.wave, prior, transfer
        )
        np.add(speaker.rest, self._noise, out=undesired)
        for other in self._speakers.values():
            if other is not speaker:
                hermitian.add_outer(undesired, _ONES, other.wave, prior / 2)
        if len(self._speakers) == 1:
            power = np.maximum(speaker.own[0, 0] - speaker.mass * self._noise[0, 0], 0)
            undesired[0, self._diagonal] += _LONE_LOADING * power
        mvdr_kernels.load(undesired, self._size, self._loading)
        hermitian.cholesky(undesired, self._size, self._factor)
        hermitian.solve_lower(self._factor, transfer, weights)
        norm = np.empty(N_BINS, np.float32)
        hermitian.squared_norm(weights, norm)
        hermitian.solve_upper(self._factor, weights)
        return weights / norm
