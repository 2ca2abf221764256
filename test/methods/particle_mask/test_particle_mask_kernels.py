"""The kernels of `particle-mask`, against plain NumPy."""

import numpy as np
import pytest
from twins import BINS, close, empty, noise, positive, split

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.methods.particle_mask import band_likelihood
from bss_tracking_ros.methods.particle_mask.tracking import likelihood, particles


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("stretched", [False, True])
def test_correlate(rng, stretched):
    spectrum, weights = noise(rng, 3, BINS), positive(rng, BINS) * (np.arange(BINS) % 5 > 0)
    pairs, max_lags = np.array([[0, 1], [0, 2], [1, 2]]), np.array([9, 3, 8])
    starts, stops = np.array([1, 4, 20]), np.array([8, 30, BINS])
    inside = (np.arange(BINS) >= starts[:, None]) & (np.arange(BINS) < stops[:, None])
    bands, omega = positive(rng, 3, BINS) * inside, np.linspace(0, 1, BINS)
    phasors, actual = split(np.exp(1j * np.outer(omega, np.arange(17)))), empty(3, 19, 3)
    band_likelihood.correlate(
        split(spectrum), weights, pairs, max_lags, bands, starts, stops, phasors, actual, stretched
    )
    for (a, b), max_lag, of_pair in zip(pairs, max_lags, actual, strict=True):
        phases = np.angle(spectrum[a] * spectrum[b].conj())
        plain = (
            np.cos(phases - np.outer(np.arange(-max_lag, max_lag + 1), omega)) @ (bands * weights).T
        )
        low, high = (
            (plain.min(0), plain.max(0)) if stretched else np.outer((-1, 1), bands @ weights)
        )
        close(of_pair[: len(plain)], np.maximum((plain - low) / (high - low), 1e-3))


def test_multiply(rng):
    correlations, lag_indexes = positive(rng, 15, 9, BINS), 7.9 * positive(rng, 15, 20)
    actual, peaks = empty(20, BINS), empty(BINS)
    band_likelihood.multiply(correlations, lag_indexes, actual, peaks)
    hats = np.maximum(1 - np.abs(lag_indexes[..., None] - np.arange(9)), 0)
    product = (hats @ correlations).prod(axis=0)
    close(actual, product / product.max(axis=0))
    close(peaks, product.max(axis=0) ** (1 / 15))


def test_binned(rng):
    azimuth, weights = rng.uniform(-9, 9, BINS), rng.random((2, BINS))
    hats = 1 - np.abs(wrap(azimuth[:, None] - likelihood.AZIMUTHS)) / np.radians(2)
    close(likelihood.binned(azimuth, weights), weights @ np.maximum(hats, 0))


def test_move(rng):
    (azimuths, rates), draws = rng.normal(size=(2, BINS)), rng.random((2, BINS))
    steps = 3**0.5 * (2 * draws[0] - 1), 127**0.5 * (2 * draws[1] - 1) ** 63
    expected = azimuths + 0.1 * rates + 0.2 * steps[0], 0.9 * rates + 0.3 * steps[1]
    particles.move(azimuths, rates, 0.1, 0.9, draws, 0.2, 0.3)
    close([azimuths, rates], np.array(expected))


def test_weigh(rng):
    azimuths, weights, cells = rng.uniform(-9, 9, 300), rng.random(300), rng.random(180)
    expected = weights * np.interp(azimuths, likelihood.AZIMUTHS, cells, period=2 * np.pi)
    expected *= np.abs(wrap(azimuths - 6)) <= 1
    assert particles.weigh(azimuths, cells, 6.0, 1.0, weights) == pytest.approx(expected.sum())
    close(weights, expected / expected.sum())
    assert particles.weigh(azimuths, cells, 3.0, 1.0, weights) == 0
    close(weights, expected / expected.sum())


def test_weighted_median(rng):
    offsets, weights = np.sort(rng.exponential(0.1, 2000)), rng.dirichlet(np.ones(2000))
    median, variance = particles.weighted_median(wrap(3.1 + offsets), weights, 3.1, 0.35)
    assert median == pytest.approx(3.1 + offsets[np.searchsorted(weights.cumsum(), 0.5)], abs=2e-3)
    assert variance == pytest.approx(np.cov(offsets, aweights=weights, ddof=0))
