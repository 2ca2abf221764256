"""The speech presence, MVDR and PMHT kernels, against plain NumPy and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.stats import multivariate_normal
from twins import BINS, close, empty, join, noise, positive, split, unpack

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.methods.informed_mvdr import mvdr_kernels, speech_presence
from bss_tracking_ros.methods.informed_mvdr.pmht import births, kernels, source
from bss_tracking_ros.tracking import triangulation

FIRST_TWO = np.array([[0, 1]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covariances(rng, size=3):
    roots = noise(rng, size, 2 * size, BINS)
    return np.einsum("ikf,jkf->ijf", roots, roots.conj())


def test_the_log_ratio_is_that_of_two_complex_gaussians(rng):
    both, y = [covariances(rng), covariances(rng)], noise(rng, 3, BINS)
    factors, distances, logs = empty(2, 2, 6, BINS), empty(2, BINS), []
    for n, matrix in enumerate(both):
        hermitian.cholesky(hermitian.pack(matrix), 3, factors[n])
        each = matrix.transpose(2, 0, 1)
        distances[n] = np.einsum("if,fij,jf->f", y.conj(), np.linalg.inv(each), y).real
        logs.append(-np.linalg.slogdet(each)[1] - distances[n])
    ratio = speech_presence.log_ratio(factors[0], distances[0], factors[1], distances[1], 3)
    close(ratio, logs[1] - logs[0], 1e-3)


def test_the_hypotheses_keep_the_noise_near_its_floor(rng):
    noise_psd, mixture, floor = covariances(rng), covariances(rng), 150 * positive(rng, BINS) ** 2
    absent, present = empty(2, 6, BINS), empty(2, 6, BINS)
    loading, snr = np.float32([0.01, 2])
    speech_presence.fill_covariances(
        hermitian.pack(noise_psd), hermitian.pack(mixture), floor, loading, snr, absent, present
    )
    power = np.trace(noise_psd).real.clip(floor / 2, 2 * floor)
    expected = noise_psd * power / np.trace(noise_psd) + 0.01 * power * np.eye(3)[:, :, None]
    close(absent, hermitian.pack(expected))
    close(present, hermitian.pack(2 * expected + mixture), 1e-3)


def test_the_matrices_average_the_frames_of_one_arrays_microphones(rng):
    y, old, rate = noise(rng, 2, 5, BINS), covariances(rng), positive(rng, BINS)
    observed, power, stack = empty(2, 6, BINS), empty(BINS), hermitian.pack(old)
    mvdr_kernels.mean_outer(np.array([split(frame) for frame in y]), 2, 3, observed, power)
    mvdr_kernels.average(stack, observed, rate)
    outer = np.einsum("tif,tjf->ijf", y[:, 2:], y[:, 2:].conj()) / 2
    close(power, np.trace(outer).real / 3)
    close(stack, hermitian.pack((1 - rate) * old + rate * outer))


def test_a_transfer_function_is_recovered_from_under_the_noise(rng):
    g, disturbance = noise(rng, 3, BINS), covariances(rng) / 10
    g /= g[0]
    desired, ones = g[:, None] * g.conj() + disturbance / 2, np.ones(BINS, np.float32)
    stacks = hermitian.pack(desired), ones / 2, hermitian.pack(disturbance)
    transfer = empty(2, 3, BINS)
    steering = np.exp(1j * rng.uniform(0, 6, (3, BINS)))
    mvdr_kernels.relative_transfer(*stacks, split(steering), 0 * ones, transfer)
    close(join(transfer), g, 1e-3)
    mvdr_kernels.relative_transfer(*stacks, split(steering), 1e7 * ones, transfer)
    close(join(transfer), steering / steering[0], 1e-3)


def test_loading_and_applying(rng):
    matrix, h, y = covariances(rng), noise(rng, 3, BINS), noise(rng, 2, 4, BINS)
    stack, output = hermitian.pack(matrix), np.empty((2, BINS), np.complex64)
    mvdr_kernels.normalize_and_load(stack, 3, np.float32(0.1))
    close(
        unpack(stack), np.tril((3 * matrix / np.trace(matrix)).transpose(2, 0, 1) + np.eye(3) / 10)
    )
    mvdr_kernels.apply(split(h), np.array([split(frame) for frame in y]), 1, output)
    close(output, (h.conj() * y[:, 1:]).sum(axis=1))


def test_association_is_bayes_rule(rng):
    places, states = rng.normal(size=(BINS, 2)), rng.normal(size=(2, 2))
    innovation_covariances = np.array([[[1, 0.3], [0.3, 0.5]], [[0.2, 0], [0, 2]]])
    presence, clutter = rng.random((2, BINS))
    offsets, distances = kernels.mahalanobis(places, states, innovation_covariances, np.inf)
    close(offsets, places - states[:, None])
    densities = [
        multivariate_normal(*gaussian).pdf(places)
        for gaussian in zip(states, innovation_covariances, strict=True)
    ]
    joint = presence * 0.75 / 2 * densities
    expected = joint / (joint.sum(axis=0) + (1 - 0.75 * presence) * clutter)
    close(kernels.association(distances, innovation_covariances, presence, clutter, 0.25), expected)


def test_on_a_circle_offsets_and_proximity_wrap(rng):
    places = np.column_stack([rng.uniform(-np.pi, np.pi, BINS), np.zeros(BINS)])
    offsets, _ = kernels.mahalanobis(places, np.array([[3.0, 0]]), np.eye(2)[None], 2 * np.pi)
    close(offsets[0, :, 0], wrap(places[:, 0] - 3))
    near = np.exp(-np.abs(wrap(places[:, :1] - places[:9, 0]))).sum(axis=1)
    close(kernels.proximity(places, places[:9], 2 * np.pi), near / near.mean(), 0.1)


def test_prominence_counts_a_peak_and_not_even_clutter(rng):
    def prominence(offsets):
        ones = np.ones(len(offsets))
        return kernels.prominence(offsets[None] ** 2, ones, ones[None] / 2)[0]

    assert abs(prominence(np.linspace(-25, 25, 1000))) < 1
    assert 700 < prominence(rng.normal(size=1000)) < 1100


def test_a_points_presence_and_the_elevation_sums(rng):
    weight, spread = positive(rng, 2, BINS)
    pairs, elevations = rng.integers(0, BINS, (9, 2)), rng.uniform(-1, 1, (9, 2))
    expected = weight[pairs].min(1) * np.cos(elevations).min(1) ** 2
    expected /= 1 + (spread[pairs].max(1) / 0.7) ** 4
    close(kernels.point_presence(weight, spread, pairs, elevations), expected)
    posterior, is_of_array = rng.random((2, 9)), pairs[..., None] % 3 == np.arange(3)
    sums = np.einsum("jk,ksa,pks->pja", posterior, is_of_array, [np.ones((9, 2)), elevations])
    close(np.array(kernels.elevation_sums(posterior, pairs % 3, elevations, 3)), sums)


@given(st.integers(0, 1000), st.floats(0.1, 4))
def test_a_sources_covariance_is_that_of_its_measurements_within_bounds(seed, width):
    rng = np.random.default_rng(seed)
    offsets, weights = width * rng.normal(size=(900, 2)) * (1, 0.5), rng.random(900)
    prior = np.array([[1, 0.4], [0.4, 0.6]])
    moments = source.weighted_moments(np.ones(2), offsets, weights)
    sample = np.cov(offsets.T, aweights=weights, bias=True)
    ratios, axes = eigh((weights.sum() * sample + 30 * prior) / (weights.sum() + 30), prior)
    expected = prior @ axes * ratios.clip(0.15, 3) @ axes.T @ prior
    close(source.bounded_covariance(moments, prior), expected)


def test_a_track_hides_its_measurements_and_no_others():
    """Equation 43 as printed would fall without bound away from a track."""
    distances, azimuths = np.array([[0, 4, 1e4, 1e4, 1e4]]), np.array([[2.0, 2]] * 5)
    azimuths[3:] = (0, 2), (0, 1)
    novelty = births.unexplained(distances, FIRST_TWO.repeat(5, 0), azimuths, np.array([[0.0, 1]]))
    close(novelty, [0, 1 - np.exp(-1), 1, 0.3, 0])


def test_cells_count_agreeing_bearings_with_a_limit_for_each_frame(rng):
    azimuths, candidates = wrap(rng.normal(np.pi, 0.1, (2, 90, 2)))
    arrays, weights = FIRST_TWO.repeat(90, 0), rng.random(90)
    inside = np.abs(wrap(candidates[:, None] - azimuths)).max(axis=2) < births.CELL_RADIUS
    expected = np.minimum((inside * weights).reshape(90, 3, 30).sum(axis=2), 6).sum(axis=1)
    ends = np.array([30, 60, 90])
    close(births.cell_counts(candidates, arrays, azimuths, weights, ends, 6.0), expected)
    close(
        triangulation.agreement(candidates, azimuths, weights, births.CELL_RADIUS), inside @ weights
    )


def test_the_angle_between_azimuths_is_the_smaller_one(rng):
    first, second = rng.uniform(-np.pi, np.pi, (2, 50))
    angles = [births._angle_between(*both) for both in zip(first, second, strict=True)]
    close(np.array(angles), np.abs(wrap(first - second)))
