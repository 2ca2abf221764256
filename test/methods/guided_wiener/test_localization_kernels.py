"""Each of the localizer's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from scenes import CUBE, HEXAGON, PAIR
from twins import BINS, close, empty, join, noise, positive, split

from bss_tracking_ros.core.directions import angles, unit_vector
from bss_tracking_ros.dsp import band_search, onsets
from bss_tracking_ros.dsp.grid import REACH
from bss_tracking_ros.methods.guided_wiener.localization import cross_spectra
from bss_tracking_ros.methods.guided_wiener.localization import localizer as steered_response
from bss_tracking_ros.methods.informed_mvdr import phase_fit

f32 = np.float32


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_onset_weights(rng):
    x, power, weights = noise(rng, 3, BINS), empty(BINS), empty(BINS)
    assert onsets.bin_power(split(x), power) == pytest.approx(np.sum(abs(x) ** 2) / BINS, 1e-5)
    close(power, np.sum(abs(x) ** 2, axis=0))

    smoothed, minima = positive(rng, 4, BINS), positive(rng, 6, BINS) * 4
    expected = np.vstack([0.7 * smoothed[0] + 0.3 * power, smoothed[:-1]])
    onsets.smooth(power, f32(0.7), smoothed)
    close(smoothed, expected)

    floor = np.minimum(minima.min(axis=0), smoothed[0])
    onsets.weigh(power, smoothed, minima, 2, f32(3), f32(0.25), f32(0.1), weights)
    close(weights, np.clip(1 - (3 * floor + 0.25 * smoothed[-1] + 0.1) / power, 0, 1))
    close(minima.min(axis=0), floor)


def test_cross_spectra(rng):
    x, weights = noise(rng, 3, BINS), positive(rng, BINS)
    phases, onset = empty(2, 3, 4, 8), empty(8)
    cross_spectra.weighted_phases(split(x), weights, 2, phases, onset)
    z = (x / abs(x) * np.sqrt(weights))[:, 2:34].reshape(3, 8, 4).transpose(0, 2, 1)
    close(join(phases), z)
    close(onset, weights[2:34].reshape(8, 4).mean(axis=1))

    before = noise(rng, 3, 3, 8)
    cross, lower = split(before), np.tril_indices(3)
    cross_spectra.smooth_cross_spectra(phases, f32(0.5), cross)
    close(join(cross)[lower], (0.5 * before + np.einsum("ikb,jkb->ijb", z, z.conj()))[lower])


def principal_twin(matrix):
    norms, best = np.sum(abs(matrix) ** 2, axis=1), 0
    for column, norm in enumerate(norms):
        best = column if norm > 1.001 * norms[best] else best
    return np.exp(1j * np.angle(matrix @ matrix[:, best]))


def coherence_twin(matrix, wave):
    size = len(wave)
    response = (wave.conj() @ matrix @ wave - matrix.trace()).real
    return response / (matrix.trace().real * (size - 1))


def lobe_twin(power, grid, prior, lobe):
    score = np.maximum(power - band_search.RIVAL * power.max(), 0) ** 2
    score = score * (prior + band_search.UNHEARD)
    best = score.argmax()
    return best, score[np.linalg.norm(grid - grid[best], axis=1) < lobe].sum() / score.sum()


def refine_twin(vector, wave, wavenumber, positions, direction):
    left = vector * wave.conj()
    phases = np.angle(left * left.sum().conj())
    return direction + np.linalg.lstsq(wavenumber * positions, phases, rcond=1e-6)[0]


def bump_twin(direction, weight, lobe, cells):
    radius = np.clip(lobe / 2, 0.3, 1)
    apart = np.linalg.norm(cells.T - direction, axis=1)
    return weight * 0.3 / radius * np.maximum(1 - (apart / radius) ** 2, 0) ** 2


def noisy_wave(rng, array, wavenumber, direction):
    """A band's phase-only cross-spectra."""
    wave = np.exp(1j * wavenumber * array.centred @ direction)
    z = wave[:, None] * np.exp(1j * rng.normal(0, 0.3, (len(array), 4)))
    return (z @ z.conj().T).astype(np.complex64)


def test_the_steps_of_the_search(rng):
    tables = band_search.tables(HEXAGON, np.array([120.0]))
    matrix = noisy_wave(rng, HEXAGON, 120, unit_vector(1, 0.3))
    vector, wave = np.empty((2, 6), np.complex64)
    band_search.principal_phases(matrix, vector, wave)
    close(vector, principal_twin(matrix))

    power, work = empty(2, len(tables.grid))
    band_search.steered_power(vector, tables.steering, power, work)
    close(power, abs(np.exp(-120j * tables.grid @ HEXAGON.centred.T) @ vector) ** 2)

    heard = positive(rng, tables.cells.shape[1])
    expected = lobe_twin(power, tables.grid, heard[tables.cell_of], 0.1)
    rivals = np.empty(len(power), np.int32)
    chosen = band_search.choose_lobe(power, tables.grid, tables.cell_of, heard, 0.1, rivals)
    assert chosen == pytest.approx(expected, 1e-4)

    direction = tables.grid[chosen[0]].astype(float)
    band_search.steer(HEXAGON.centred, 120.0, direction, wave)
    close(wave, np.exp(120j * HEXAGON.centred @ direction))
    assert band_search.coherence(matrix, wave) == pytest.approx(coherence_twin(matrix, wave), 1e-4)
    expected = refine_twin(vector, wave, 120, HEXAGON.centred, direction)
    band_search.refine(vector, wave, 120.0, tables.fit, direction)
    close(direction, expected)

    expected = heard + bump_twin(direction, 0.7, 0.9, tables.cells)
    band_search.remember(direction, f32(0.7), 0.9, tables.cells, heard)
    close(heard, expected)

    band_search.limit(direction, 0.1, 0.5)
    assert np.linalg.norm(direction) == pytest.approx(0.5)
    lifted = direction + [0, 0, np.sqrt(0.75)]  # noqa: RUF005
    assert band_search.to_angles(direction, HEXAGON.front) == pytest.approx(angles(lifted))


@pytest.mark.parametrize("array", [PAIR, HEXAGON, CUBE])
def test_the_whole_search(rng, array):
    wavenumbers = np.linspace(10, 130, 12)
    tables = band_search.tables(array, wavenumbers)
    matrices = [noisy_wave(rng, array, k, unit_vector(0.5, 0.3)) for k in wavenumbers]
    onset, found = positive(rng, 12), np.zeros((3, 12), f32)
    heard = np.zeros(tables.cells.shape[1], f32)
    band_search.search(split(np.stack(matrices, axis=2)), onset, 0.25, 0.6, heard, found, *tables)

    expected, known = np.zeros((3, 12)), np.zeros(len(heard))
    for band in np.flatnonzero(onset >= 0.25):
        k, matrix, own = wavenumbers[band], matrices[band], slice(*tables.starts[band : band + 2])
        vector, grid, lobe = principal_twin(matrix), tables.grid[own], tables.lobes[band]
        waves = np.exp(1j * k * grid @ array.centred.T)
        power = abs(waves.conj() @ vector) ** 2
        best, certainty = lobe_twin(power, grid, known[tables.cell_of[own]], lobe)
        u = refine_twin(vector, waves[best], k, array.centred, grid[best])
        length = np.linalg.norm(u)
        u *= np.clip(length, 0 if array.front.any() else 1 / REACH, REACH) / length
        fitness = (coherence_twin(matrix, np.exp(1j * k * array.centred @ u)) - 0.6) / 0.4
        if fitness > 0:
            weight = onset[band] * fitness * certainty
            expected[:, band] = *angles(u + np.sqrt(max(1 - u @ u, 0)) * array.front), weight
            known += bump_twin(u, weight * certainty, lobe, tables.cells)
    assert np.count_nonzero(expected[2]) >= 8
    close(found, expected, 1e-3)
    close(heard, known, 1e-3)


def test_the_phase_fits_coarse_search(rng):
    wavenumbers, wrapping, bins = np.linspace(60, 130, 6), 10, np.arange(1, 34, 2)
    tables, x = band_search.tables(HEXAGON, wavenumbers), noise(rng, 6, BINS)
    vectors, expected = np.zeros((2, len(bins), 3))
    phase_fit.search(split(x), bins, wrapping, tables.starts, tables.grid, tables.steering, vectors)
    for n in np.flatnonzero(bins >= wrapping):
        band, own = (bins[n] - wrapping) // 4, x[:, bins[n]]
        grid = tables.grid[slice(*tables.starts[band : band + 2])]
        waves = np.exp(1j * wavenumbers[band] * grid @ HEXAGON.centred.T)
        expected[n] = grid[abs(waves.conj() @ (own / abs(own))).argmax()]
    close(vectors, expected)


def test_fade(rng):
    heard = positive(rng, BINS)
    heard[0] = 0
    expected = 0.9 * heard + 1e-9
    steered_response.fade(heard, 0.9)
    np.testing.assert_allclose(heard, expected, 1e-6)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_gather(rng, share):
    found, (frequency, spread) = positive(rng, 2, 3, BINS), positive(rng, 2, BINS)
    found[:, 2] *= rng.random((2, BINS)) < share
    centres, columns, offset = np.int32([-256, 0]), empty(5, 2 * BINS), np.ones(2 * BINS, np.int32)
    n = steered_response.gather(found, frequency, spread, centres, columns, offset)
    frame, band = np.nonzero(found[:, 2])
    azimuth, elevation, weight = found[frame, :, band].T
    expected = [frequency[band], azimuth, elevation, spread[band], weight]
    np.testing.assert_array_equal(columns[:, :n], expected)
    np.testing.assert_array_equal(offset[:n], centres[frame])
