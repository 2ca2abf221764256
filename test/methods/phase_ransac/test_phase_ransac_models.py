"""The lines, mixtures and filters of `phase-ransac` recover what their data was drawn from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import CUBE, HEXAGON, PAIR, SQUARE, circle
from scipy.special import i0e, i1e

from bss_tracking_ros import MicrophoneArray
from bss_tracking_ros.core.directions import unit_vectors, wrap
from bss_tracking_ros.dsp.free_field import FreeField
from bss_tracking_ros.dsp.phase_lines import Points, baselines
from bss_tracking_ros.methods.phase_ransac.line_directions import LineDirections
from bss_tracking_ros.methods.phase_ransac.line_mixture import LineMixture, fit_lines
from bss_tracking_ros.methods.phase_ransac.phase_extra import read_phases, write_phases
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import (
    CIRCLE,
    SPHERE,
    Mixture,
    azimuths,
    on_circle,
)
from bss_tracking_ros.methods.phase_ransac.tracking.model import Model
from bss_tracking_ros.methods.phase_ransac.tracking.particles import FactorialParticles
from bss_tracking_ros.methods.phase_ransac.tracking.sphere import rotated, scattered
from bss_tracking_ros.methods.phase_ransac.tracking.wrapped_kalman import WrappedKalman
from bss_tracking_ros.methods.phase_ransac.wrapped_lines import LineFinder
from bss_tracking_ros.tracking.resampling import resampled

CORNER = MicrophoneArray(0.05 * np.vstack([np.zeros(3), np.eye(3)]))
FILTERS = {
    "kalman": WrappedKalman,
    "circle": lambda model: FactorialParticles(model, 300, CIRCLE),
    "sphere": lambda model: FactorialParticles(model, 300, SPHERE),
}
each_filter = pytest.mark.parametrize("build", FILTERS.values(), ids=FILTERS)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def degrees_apart(first, second):
    return np.degrees(np.arccos(np.sum(first * second, axis=-1).clip(-1, 1)))


def scatter(rng, slopes, shares, noise, count=1500):
    """Points about lines, with a deviation that may depend on the wavenumber, and outliers."""
    k = rng.uniform(5, 145, count)
    phases = slopes[rng.choice(len(slopes), count, p=shares / shares.sum())].T * k
    phases += noise(k) * rng.standard_normal(phases.shape)
    phases = np.where(rng.random(count) < shares.sum(), phases, rng.uniform(0, 7, phases.shape))
    return Points(*(np.array(each, "f4", order="C") for each in (k, 1 + 0 * k, wrap(phases))))


@pytest.mark.parametrize("array", [PAIR, circle(3, 0.05), CORNER, HEXAGON, CUBE], ids=len)
def test_ransac_finds_three_wrapped_lines_among_outliers(rng, array):
    heights = np.array([0.5, -0.3, 0.1]) * (len(array.axes) == 3)
    truth = unit_vectors(np.radians([-60, 10, 70]), heights) @ baselines(FreeField(array)).T
    assert np.abs(truth).max() * 145 > 2 * np.pi
    points = scatter(rng, truth, np.array([0.3, 0.2, 0.1]), lambda k: 0.15)
    finder = LineFinder(baselines(FreeField(array)) @ array.axes.T, 1.1, wanted_wavenumber=60)
    slopes, inliers = finder.find(points, finder.candidates(points, 150, rng), 3, refits=2)
    np.testing.assert_allclose(slopes, truth, atol=0.001)
    assert inliers.sum(axis=0).max() == 1


def test_em_recovers_slopes_shares_and_each_bands_variance(rng):
    truth, shares = np.array([[0.08, -0.02], [-0.05, 0.06]]), np.array([0.5, 0.3])
    points = scatter(rng, truth, shares, lambda k: np.where(k < 75, 0.2, 0.6), 6000)
    start = LineMixture(truth + 0.004, np.full((2, 2), 0.3), np.full(2, 0.3))
    mixture = fit_lines(points, (points.wavenumber >= 75).astype(int), start, 30)
    np.testing.assert_allclose(mixture.slopes, truth, atol=5e-4)
    np.testing.assert_allclose(mixture.variances, [[0.04, 0.36]] * 2, rtol=0.15)
    np.testing.assert_allclose(mixture.shares, shares, atol=0.02)


@given(st.floats(-np.pi, np.pi), st.floats(-1.5, 1.5))
def test_both_estimators_invert_exact_slopes(azimuth, elevation):
    x, y, z = unit_vectors(np.array([azimuth]), np.array([elevation]))[0]
    halves = [(PAIR, (np.hypot(x, z), y, 0)), (SQUARE, (x, y, abs(z)))]
    for array, expected in [*halves, (CORNER, (x, y, z)), (CUBE, (x, y, z))]:
        estimator = LineDirections(FreeField(array))
        slopes = np.array([baselines(FreeField(array)) @ (x, y, z)])
        np.testing.assert_allclose(estimator.least_squares(slopes), [expected], atol=1e-6)
        np.testing.assert_allclose(estimator.trigonometric(slopes), [expected], atol=1e-6)


def test_least_squares_gains_from_every_microphone(rng):
    truth = unit_vectors(rng.uniform(-3, 3, 500), rng.uniform(-1, 1, 500))
    estimator = LineDirections(FreeField(CUBE))
    slopes = truth @ baselines(FreeField(CUBE)).T + rng.normal(0, 0.01, (500, 7))
    every, few = (
        degrees_apart(f(slopes), truth) for f in (estimator.least_squares, estimator.trigonometric)
    )
    assert every.mean() < 0.9 * few.mean()


def test_phases_that_make_no_sense_are_not_taken(rng):
    pairs = baselines(FreeField(SQUARE))
    extra = write_phases(
        pairs, points := scatter(rng, pairs[:, :1].T, np.ones(1), lambda k: 0.1, 9)
    )
    np.testing.assert_equal(read_phases(extra)[1], points)
    for name, values in extra.items():
        for broken in values[:-1], values * np.nan:
            assert read_phases(extra | {name: broken}) is None
    assert read_phases({}) is None


def test_em_recovers_wrapped_gaussians_across_the_seam(rng):
    angles = np.hstack([rng.normal(3.1, 0.9, 6000), rng.normal(0.3, 0.2, 4000)])
    mixture = Mixture(on_circle(np.array([-2.0, 1])), np.ones(2), np.full(2, 0.5))
    for _ in range(40):
        mixture = mixtures.step_wrapped_gaussians(on_circle(angles), np.ones(10_000), mixture)
    assert degrees_apart(mixture.means, on_circle(np.array([3.1, 0.3]))).max() < 2
    np.testing.assert_allclose(mixture.concentrations**-0.5, [0.9, 0.2], rtol=0.05)
    np.testing.assert_allclose(mixture.shares, [0.6, 0.4], atol=0.01)


@pytest.mark.parametrize("dimension", [CIRCLE, SPHERE])
def test_em_recovers_von_mises_mixtures_among_clutter(rng, dimension):
    means = unit_vectors(np.array([3.1, 0.5]), np.array([0.6, -0.3]) * (dimension == SPHERE))
    parts = zip(means[[0, 1, 1]], (5000, 3000, 2000), (8, 100, 1e-6), strict=True)
    points = np.vstack([scattered(np.tile(m, (n, 1)), k, dimension, rng) for m, n, k in parts])
    mixture = Mixture(on_circle(np.array([-2.5, 1])), np.full(2, 2.0), np.full(2, 0.4))
    for _ in range(60):
        mixture = mixtures.step_von_mises(points, np.ones(10_000), mixture, dimension)
    assert degrees_apart(mixture.means, means).max() < 1.5
    np.testing.assert_allclose(mixture.concentrations, [8, 100], rtol=0.1)
    np.testing.assert_allclose(mixture.shares, [0.5, 0.3], atol=0.02)


def test_the_concentration_inverts_the_mean_cosine():
    kappa = np.geomspace(0.01, 1e4, 50)
    cosines = {CIRCLE: i1e(kappa) / i0e(kappa), SPHERE: 1 / np.tanh(kappa) - 1 / kappa}
    for dimension, cosine in cosines.items():
        np.testing.assert_allclose(mixtures.concentration(cosine, dimension), kappa, rtol=0.01)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20).filter(lambda drawn: sum(drawn) > 0.01))
def test_resampling_is_fair_to_within_one(weights):
    drawn = resampled(np.array(weights), 50, np.random.default_rng(0))
    counts = np.bincount(drawn, minlength=len(weights))
    assert np.abs(counts - 50 * np.array(weights) / sum(weights)).max() <= 1


def follow(source_filter, starts, measurements, rng):
    """A filter's estimates after each step of 0.05 s, for sources that begin at `starts`."""
    source_filter.arrange([], starts, np.full(len(starts), 0.01))
    estimates = []
    for points in measurements:
        source_filter.predict(0.05, rng)
        estimates.append(source_filter.correct(points, source_filter.associate(points), rng))
    return estimates


@each_filter
def test_two_sources_cross_at_the_seam_and_keep_their_rates(rng, build):
    source_filter = build(Model(1e-3, 2e-3, 0.01, initial_rate_variance=0.2))
    rates = np.array([0.4, -0.3])
    truth = np.array([on_circle(np.pi + rates * t) for t in np.arange(-5, 3, 0.05)])
    measurements = [
        rng.permutation(scattered(each, 100, source_filter.dimension, rng)) for each in truth
    ]
    estimates = follow(source_filter, truth[0], measurements, rng)
    errors = degrees_apart(np.array([each.directions for each in estimates]), truth)
    assert errors[40:].mean() < 0.7 * np.degrees(0.1)
    assert errors[-1].max() < 6
    np.testing.assert_allclose(estimates[-1].rates, rates, atol=0.1)


def test_particles_follow_a_source_over_the_pole(rng):
    truth = rotated(np.tile([1.0, 0, 0], (140, 1)), np.outer(np.arange(140), (0, -0.02, 0)))
    source_filter = FactorialParticles(
        Model(1e-3, 2e-3, 0.01, initial_rate_variance=0.2), 500, SPHERE
    )
    estimates = follow(source_filter, truth[:1], scattered(truth, 100, SPHERE, rng)[:, None], rng)
    assert truth[:, 2].max() > 0.999
    assert degrees_apart(np.vstack([each.directions for each in estimates]), truth)[40:].max() < 7


def test_far_from_the_seam_the_wrapped_filter_is_kalmans(rng):
    measurements = rng.normal(0.5, 0.1, 30)
    source_filter = WrappedKalman(Model(0.02, 0.04, 0.01, initial_rate_variance=0.3))
    estimates = follow(
        source_filter, on_circle(np.array([0.4])), on_circle(measurements)[:, None], rng
    )
    state = np.array([0.4, 0])
    covariance = np.diag([0.01, 0.3])
    motion = np.array([[1, 0.05], [0, 1]])
    for angle, (direction, variance, rate) in zip(measurements, estimates, strict=True):
        state, covariance = motion @ state, motion @ covariance @ motion.T + np.diag([0.001, 0.002])
        gain = covariance[0] / (covariance[0, 0] + 0.01)
        state = state + gain * (angle - state[0])
        covariance = covariance - np.outer(gain, covariance[0])
        np.testing.assert_allclose([azimuths(direction), rate], state[:, None], atol=1e-9)
        np.testing.assert_allclose(variance, covariance[0, 0])


@each_filter
def test_the_gate_keeps_a_far_measurement_out(build):
    start, measurements = on_circle(np.zeros(1)), [on_circle(np.array([1.0]))] * 40
    moved = []
    for gate in (0.6, np.pi):
        source_filter = build(Model(0.01, 0, 0.05, gate=gate))
        estimates = follow(source_filter, start, measurements, np.random.default_rng(0))
        moved.append(degrees_apart(estimates[-1].directions, start)[0])
    assert moved[0] < 5
    assert moved[1] > 40


def test_jitter_parts_tracks_that_have_coalesced():
    truth, errors = on_circle(np.array([-0.5, 0.5])), []
    for jitter in (0, 0.01):
        source_filter = WrappedKalman(Model(0.01, 0, 0.05, jitter=jitter))
        estimates = follow(
            source_filter, on_circle(np.zeros(2)), [truth] * 100, np.random.default_rng(0)
        )
        errors.append(np.abs(np.sort(azimuths(estimates[-1].directions)) - (-0.5, 0.5)).max())
    assert errors[0] == pytest.approx(0.5)
    assert errors[1] < 0.02


@pytest.mark.parametrize("dimension", [CIRCLE, SPHERE])
def test_clusters_that_have_coalesced_are_shaken_and_part(rng, dimension):
    gaps = []
    for jitter in [0] * 10 + [1] * 10:
        source_filter = FactorialParticles(Model(0, 0.01, 0.05, jitter=jitter), 1000, dimension)
        source_filter.arrange([], on_circle(np.zeros(2)), np.full(2, 0.01))
        source_filter.predict(0.05, rng)
        gaps.append(degrees_apart(*source_filter.mixture.means))
    assert np.mean(gaps[10:]) > 5 * np.mean(gaps[:10])
    truth = on_circle(np.array([-0.5, 0.5]))
    source_filter = FactorialParticles(Model(0.01, 0, 0.05, jitter=0.01), 300, dimension)
    estimates = follow(source_filter, on_circle(np.zeros(2)), [truth] * 100, rng)
    np.testing.assert_allclose(np.sort(azimuths(estimates[-1].directions)), (-0.5, 0.5), atol=0.05)
