"""Plane waves at the microphones."""

import numpy as np

from bss_tracking_ros.core.array import SPEED_OF_SOUND
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.stft import FREQUENCIES

_RADIANS_PER_METRE_AND_BIN = float(2 * np.pi * FREQUENCIES[1] / SPEED_OF_SOUND)


@kernel
def plane_wave(positions: Floats, direction: Floats, wave: Floats) -> None:
    """Fill `wave` (2, n_microphones, n_bins) with the steering vectors towards `direction` (3,).

    Given the difference of two directions, it gives the phases that turn one into the other.
    """
    n_bins = wave.shape[2]
    for m in range(len(positions)):
        path = 0.0
        for axis in range(3):
            path += positions[m, axis] * direction[axis]
        wave[0, m, 0], wave[1, m, 0] = 1, 0
        done = 1
        while done < n_bins:  # the next bins are those so far, turned: ten sines instead of 513
            phase = _RADIANS_PER_METRE_AND_BIN * path * done
            cos, sin = np.float32(np.cos(phase)), np.float32(np.sin(phase))
            real, imag = wave[0, m, :done], wave[1, m, :done]
            next_real, next_imag = wave[0, m, done:], wave[1, m, done:]
            for f in range(min(done, n_bins - done)):
                re, im = real[f] * cos - imag[f] * sin, real[f] * sin + imag[f] * cos
                next_real[f], next_imag[f] = re, im
            done *= 2
