"""The kernels of `phase-doa`'s phase fit, against plain NumPy and known answers."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR
from twins import BINS, close, noise, split

from bss_tracking_ros.core.directions import unit_vectors
from bss_tracking_ros.dsp import band_search
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.methods.informed_mvdr import phase_fit


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_phase_fits_coarse_search(rng):
    wavenumbers, wrapping, bins = np.linspace(60, 130, 6), 10, np.arange(1, 34, 2)
    tables = band_search.tables(FreeField(HEXAGON), wavenumbers * 343 / (2 * np.pi))
    x = noise(rng, 6, BINS)
    vectors, expected = np.zeros((2, len(bins), 3))
    phase_fit.coarse_search(
        split(x), bins, wrapping, tables.starts, tables.grid, tables.steering, vectors
    )
    for n in np.flatnonzero(bins >= wrapping):
        band, vector = (bins[n] - wrapping) // 4, x[:, bins[n]]
        grid = tables.grid[slice(*tables.starts[band : band + 2])]
        waves = np.exp(1j * wavenumbers[band] * grid @ HEXAGON.centred.T)
        expected[n] = grid[abs(waves.conj() @ (vector / abs(vector))).argmax()]
    close(vectors, expected)


def test_the_phase_fit_is_least_squares_over_all_pairs(rng):
    positions = rng.normal(0, 0.01, (5, 3))
    positions -= positions.mean(axis=0)
    bins, wavenumbers = np.arange(BINS), np.linspace(10, 30, BINS)
    phases = wavenumbers * (positions @ [0.6, 0, 0.8])[:, None] + rng.normal(0, 0.1, (5, BINS))
    spectrum = split(np.exp(1j * (phases + rng.uniform(-3, 3, BINS))))
    vectors, misfit = np.zeros((BINS, 3)), np.empty(BINS)
    inverse = np.linalg.pinv(positions)
    phase_fit.refine(spectrum, bins, wavenumbers, positions, inverse, vectors, misfit)
    i, j = np.triu_indices(5, 1)
    best, *_ = np.linalg.lstsq(positions[i] - positions[j], phases[i] - phases[j], rcond=None)
    close(vectors, (best / wavenumbers).T)
    close(misfit, (phases - positions @ best).std(axis=0))


def test_a_flat_arrays_projection_is_lifted_to_its_front():
    vectors, up = np.array([[0, 0.5, 0], [-1.2, 0, 0]]), np.array([0.0, 0, 1])
    azimuth, elevation = phase_fit.to_angles(vectors, up)
    close(azimuth, [np.pi / 2, np.pi])
    close(elevation, [np.pi / 3, 0])


@pytest.mark.parametrize("array", [PAIR, HEXAGON, CUBE])
def test_the_angles_are_those_of_the_arrays_ambiguity(rng, array):
    ambiguity = FreeField(array).ambiguity
    projections = rng.normal(0, 0.6, (50, len(ambiguity.axes))) @ ambiguity.axes
    angles = phase_fit.to_angles(projections, np.array(ambiguity.front, float))
    close(unit_vectors(*angles), ambiguity.to_directions(projections))
