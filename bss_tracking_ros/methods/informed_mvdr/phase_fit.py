"""One array's direction in each bin, by a least-squares fit to its phase differences."""

import math

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp import band_search
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.plane_waves import wavenumber
from bss_tracking_ros.dsp.response import LONGEST_PROJECTION
from bss_tracking_ros.dsp.stft import FREQUENCIES

_GRID_BINS = 4  # share one grid


class PhaseFit:
    """Where phase differences can wrap, a coarse search first says by how many turns.

    `n_bins` is how many bins, from 0, the array is narrow enough for.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        response = FreeField(array)  # the fit is one of delays
        self._front = np.array(response.ambiguity.front, float)
        self._positions, self._fit = response.positions, response.direction_fit()
        self._wavenumbers = wavenumber(FREQUENCIES)
        longest = np.linalg.norm(array.microphones - array.microphones[0], axis=1).max()
        self._wrapping = int(
            np.searchsorted(self._wavenumbers, np.pi / (LONGEST_PROJECTION * longest))
        )
        centres = FREQUENCIES[self._wrapping :: _GRID_BINS] + FREQUENCIES[1] * (_GRID_BINS - 1) / 2
        if tables := band_search.tables(response, centres):
            self._grids = tables.starts, tables.grid, tables.steering
        else:
            self._grids = np.zeros(1, int), np.zeros((0, 3), np.float32), np.zeros(0, np.float32)
        self.n_bins = self._wrapping + _GRID_BINS * (len(self._grids[0]) - 1)

    def process(self, spectrum: Floats, bins: Integers) -> Floats:
        """The azimuth, the elevation, and the phases' misfit in radians: (3, len(bins))."""
        vectors, misfit = np.zeros((len(bins), 3)), np.empty(len(bins))
        search(spectrum, bins, self._wrapping, *self._grids, vectors)
        fit(spectrum, bins, self._wavenumbers, self._positions, self._fit, vectors, misfit)
        return directions(vectors, self._front, misfit)


@kernel
def directions(vectors: Floats, front: Floats, misfit: Floats) -> Floats:
    """A flat array or a line hears a projection, and the rest lies on the side of its `front`."""
    found = np.empty((3, len(vectors)), np.float32)
    for n in range(len(vectors)):
        x, y, z = vectors[n]
        rest = math.sqrt(max(1 - x * x - y * y - z * z, 0))
        x, y, z = x + rest * front[0], y + rest * front[1], z + rest * front[2]
        found[0, n], found[1, n] = math.atan2(y, x), math.atan2(z, math.sqrt(x * x + y * y))
        found[2, n] = misfit[n]
    return found


@kernel
def search(
    spectrum: Floats,
    bins: Integers,
    wrapping: int,
    starts: Integers,
    grid: Floats,
    steering: Floats,
    vectors: Floats,
) -> None:
    """From the bin `wrapping` up, fill `vectors` (n, 3) with the grid's best direction."""
    size = spectrum.shape[1]
    for n, f in enumerate(bins):
        if f < wrapping:
            continue
        start, stop = starts[(f - wrapping) // _GRID_BINS : (f - wrapping) // _GRID_BINS + 2]
        count = stop - start
        own = steering[2 * size * start : 2 * size * stop].reshape(2, size, count)
        real, imag = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for m in range(size):
            scale = np.float32(1 / (np.hypot(spectrum[0, m, f], spectrum[1, m, f]) + 1e-30))
            re, im = scale * spectrum[0, m, f], scale * spectrum[1, m, f]
            cos, sin = own[0, m], own[1, m]
            for point in range(count):
                real[point] += re * cos[point] + im * sin[point]
                imag[point] += im * cos[point] - re * sin[point]
        vectors[n] = grid[start + np.argmax(real * real + imag * imag)]


@kernel
def fit(
    spectrum: Floats,
    bins: Integers,
    wavenumbers: Floats,
    positions: Floats,
    inverse: Floats,
    vectors: Floats,
    misfit: Floats,
) -> None:
    """Correct `vectors` by the phases that they leave over, and fill in what then remains.

    With `positions` about their mean, the fit to all pairs equals this one to the first microphone.
    """
    size = len(positions)
    left = np.empty(size)
    for n, f in enumerate(bins):
        first = complex(spectrum[0, 0, f], -spectrum[1, 0, f])
        for m in range(size):
            cross = complex(spectrum[0, m, f], spectrum[1, m, f]) * first
            phase = np.arctan2(cross.imag, cross.real)
            for axis in range(3):
                phase -= (
                    wavenumbers[f] * (positions[m, axis] - positions[0, axis]) * vectors[n, axis]
                )
            left[m] = phase - 2 * np.pi * np.floor(phase / (2 * np.pi) + 0.5)
        x = y = z = 0.0
        for m in range(size):
            x, y, z = (
                x + inverse[0, m] * left[m],
                y + inverse[1, m] * left[m],
                z + inverse[2, m] * left[m],
            )
        mean, squares = left.mean(), 0.0
        for m in range(size):
            squares += (
                left[m] - mean - positions[m, 0] * x - positions[m, 1] * y - positions[m, 2] * z
            ) ** 2
        misfit[n] = np.sqrt(squares / size)
        for axis, step in enumerate((x, y, z)):
            vectors[n, axis] += step / wavenumbers[f]
