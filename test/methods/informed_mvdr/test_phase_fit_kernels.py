"""The coarse search of `phase-doa` against a plain NumPy twin."""

import numpy as np
import pytest
from scenes import HEXAGON
from twins import BINS, close, noise, split

from bss_tracking_ros.dsp import band_search
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.methods.informed_mvdr import phase_fit

f32 = np.float32


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_phase_fits_coarse_search(rng):
    wavenumbers, wrapping, bins = np.linspace(60, 130, 6), 10, np.arange(1, 34, 2)
    tables, x = (
        band_search.tables(FreeField(HEXAGON), wavenumbers * 343 / (2 * np.pi)),
        noise(rng, 6, BINS),
    )
    vectors, expected = np.zeros((2, len(bins), 3))
    phase_fit.search(split(x), bins, wrapping, tables.starts, tables.grid, tables.steering, vectors)
    for n in np.flatnonzero(bins >= wrapping):
        band, vector = (bins[n] - wrapping) // 4, x[:, bins[n]]
        grid = tables.grid[slice(*tables.starts[band : band + 2])]
        waves = np.exp(1j * wavenumbers[band] * grid @ HEXAGON.centred.T)
        expected[n] = grid[abs(waves.conj() @ (vector / abs(vector))).argmax()]
    close(vectors, expected)
