"""Each of the localizer's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from twins import BINS, close, empty, join, noise, positive, split

from bss_tracking_ros.methods.guided_wiener.localization import cross_spectra, localizer

f32 = np.float32


@pytest.fixture
def rng():
    return np.random.default_rng(0)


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


def test_fade(rng):
    sound_map = positive(rng, BINS)
    sound_map[0] = 0
    expected = 0.9 * sound_map + 1e-9
    localizer.fade(sound_map, 0.9)
    np.testing.assert_allclose(sound_map, expected, 1e-6)
