"""Each of the separator's kernels against a plain NumPy twin."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from twins import BINS, close, empty, join, noise, positive, split, unpack

from bss_tracking_ros.core import hermitian
from bss_tracking_ros.separation import mixture, spatial_model

f32 = np.float32


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covariances(rng, size):
    roots = noise(rng, size, 2 * size, BINS)
    return np.einsum("ikf,jkf->ijf", roots, roots.conj()) / (4 * size)


def test_normalise(rng):
    x, background = noise(rng, 3, BINS), positive(rng, BINS)
    unit, levels = empty(2, 3, BINS), empty(3, BINS)
    mixture.normalise(split(x), background, unit, levels)
    power = np.mean(abs(x) ** 2, axis=0)
    close(join(unit), x / np.sqrt(power))
    close(levels, np.array([power, *([background, power] / (power + background))]))


@pytest.mark.parametrize("size", [2, 5, 16])
def test_angular_likelihood(rng, size):
    matrices, z = covariances(rng, size), np.exp(1j * rng.uniform(0, 7, (size, BINS)))
    stack = hermitian.pack(matrices)
    factor, whitened, (distance, root) = empty(*stack.shape), empty(2, size, BINS), empty(2, BINS)
    hermitian.cholesky(stack, size, factor)
    hermitian.solve_lower(factor, split(z), whitened)
    mixture.angular_likelihood(factor, whitened, distance, root)
    by_bin = matrices.transpose(2, 0, 1)
    expected = np.einsum("if,fij,jf->f", z.conj(), np.linalg.inv(by_bin), z).real
    expected = np.maximum(expected, mixture.NEAREST)
    close(distance, expected)
    close(-2 * np.log(root), np.linalg.slogdet(by_bin)[1] + size * np.log(expected))


@pytest.mark.parametrize("exponent", [2, 3, 4])
def test_sharpen(rng, exponent):
    roots, old, likelihoods = positive(rng, 3, BINS), positive(rng, BINS), empty(3, BINS)
    expected = (roots / roots.max(axis=0)) ** exponent
    expected[0] *= np.sqrt(old + mixture.FAINTEST)
    mixture.sharpen(roots, exponent, old, likelihoods)
    close(likelihoods, expected)


def test_assign(rng):
    likelihoods, posteriors = positive(rng, 3, BINS) ** 4, empty(3, BINS)
    mixture.assign(likelihoods, posteriors)
    expected = likelihoods / likelihoods.sum(axis=0)
    for _ in range(mixture.ROUNDS):
        nearby = uniform_filter1d(expected, 2 * mixture.NEIGHBOURS + 1, mode="nearest")
        expected = likelihoods * (mixture.LEAST_SHARE + expected.mean(1, keepdims=True) + nearby)
        expected /= expected.sum(axis=0)
    close(posteriors, expected)


def test_update_variances(rng):
    posteriors, variances = positive(rng, 2, 3, BINS)
    (power, background), relative = positive(rng, 2, BINS), empty(3, BINS)
    smoothed = 0.6 * variances + 0.4 * posteriors * power
    mixture.update_variances(posteriors, power, background, f32(0.6), f32(0.4), variances, relative)
    expected, earlier = np.maximum(smoothed / power, 0.4), background / power
    expected[0] = np.minimum(expected[0], 0.4 + earlier) + mixture.REVERBERATION * earlier
    close(variances, smoothed)
    close(relative, expected)


def test_blend(rng):
    learnt, diffuse, mass = covariances(rng, 4), covariances(rng, 4).real, positive(rng, BINS)
    wave, out = noise(rng, 4, BINS), empty(2, 10, BINS)
    packed = hermitian.pack(learnt), mass, split(wave), hermitian.pack(diffuse)
    spatial_model.blend(*packed, f32(0.8), f32(5), f32(0.02), out)
    prior = 0.8 * wave[:, None] * wave.conj() + 0.2 * diffuse
    expected = ((learnt + 5 * prior) / (mass + 5)).transpose(2, 0, 1) + 0.02 * np.eye(4)
    close(unpack(out), np.tril(expected))


def test_learning_rates(rng):
    (posterior, trust, distance, mass), (keep, gain) = positive(rng, 4, BINS), empty(2, BINS)
    before = mass.copy()
    spatial_model.learning_rates(posterior, trust, distance, f32(4), f32(0.1), mass, keep, gain)
    close(keep, 1 - 0.1 * posterior * trust)
    close(gain, 4 * posterior * trust / distance)
    close(mass, keep * before + gain)
