"""Kernels that write plane waves, for `FreeField` and for small corrections of a direction."""

import math

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import FREQUENCIES

_RADIANS_PER_METRE_AND_BIN = float(2 * np.pi * FREQUENCIES[1] / SPEED_OF_SOUND)


def wavenumber(frequency: Floats) -> Floats:
    """Radians of phase per metre."""
    return math.tau * frequency / SPEED_OF_SOUND


@kernel
def path_lead(position: Floats, direction: Floats) -> float:
    """The metres by which a wave from `direction` reaches `position` before the origin."""
    return position[0] * direction[0] + position[1] * direction[1] + position[2] * direction[2]


@kernel
def fill_plane_wave(positions: Floats, direction: Floats, wave: Floats) -> None:
    """Fill `wave` (2, n_microphones, n_bins) with the wave from `direction` at the STFT's bins."""
    n_bins = wave.shape[2]
    for m in range(len(positions)):
        lead = path_lead(positions[m], direction)
        wave[0, m, 0], wave[1, m, 0] = 1, 0
        done = 1
        while done < n_bins:  # the next bins are those so far, turned: ten sines instead of 513
            phase = _RADIANS_PER_METRE_AND_BIN * lead * done
            cos, sin = np.float32(np.cos(phase)), np.float32(np.sin(phase))
            real, imag = wave[0, m, :done], wave[1, m, :done]
            next_real, next_imag = wave[0, m, done:], wave[1, m, done:]
            for f in range(min(done, n_bins - done)):
                re, im = real[f] * cos - imag[f] * sin, real[f] * sin + imag[f] * cos
                next_real[f], next_imag[f] = re, im
            done *= 2


@kernel
def shift_steering(positions: Floats, wavenumber: float, shift: Floats, vector: np.ndarray) -> None:
    """Turn one complex steering `vector` (n_microphones,) by a small `shift` of its direction."""
    for m in range(len(vector)):
        phase = np.float32(wavenumber * path_lead(positions[m], shift))
        vector[m] *= np.complex64(complex(np.cos(phase), np.sin(phase)))
