"""The kernels of `informed-mvdr`, against plain NumPy and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.stats import multivariate_normal
from twins import BINS, close, empty, join, noise, positive, split, unpack

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.dsp import hermitian
from bss_tracking_ros.methods.informed_mvdr import mvdr_kernels, phase_fit, speech_presence
from bss_tracking_ros.methods.informed_mvdr.pmht import births as pmht_births
from bss_tracking_ros.methods.informed_mvdr.pmht import kernels as pmht_kernels
from bss_tracking_ros.methods.informed_mvdr.pmht import source as pmht_source
from bss_tracking_ros.tracking import triangulation

CENTRES = np.array([[0.0, 0.5, 0], [0, -0.5, 0], [2, 0, 0]])
FIRST_TWO = np.array([[0, 1]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covariances(rng, size=3):
    roots = noise(rng, size, 2 * size, BINS)
    return np.einsum("ikf,jkf->ijf", roots, roots.conj())


def bearings(points):
    return np.arctan2(*(points[:, None] - CENTRES[:, :2]).T[::-1]).T


def test_the_log_ratio_is_that_of_two_complex_gaussians(rng):
    both, y = [covariances(rng), covariances(rng)], noise(rng, 3, BINS)
    factors, distances, logs = empty(2, 2, 6, BINS), empty(2, BINS), []
    for n, matrix in enumerate(both):
        hermitian.cholesky(hermitian.pack(matrix), 3, factors[n])
        each = matrix.transpose(2, 0, 1)
        distances[n] = np.einsum("if,fij,jf->f", y.conj(), np.linalg.inv(each), y).real
        logs.append(-np.linalg.slogdet(each)[1] - distances[n])
    close(speech_presence.log_ratio(factors, distances, 3), logs[1] - logs[0], 1e-3)


def test_the_hypotheses_keep_the_noise_near_its_floor(rng):
    given, mixture, floor = covariances(rng), covariances(rng), 150 * positive(rng, BINS) ** 2
    stack, models = hermitian.pack(given), empty(2, 2, 6, BINS)
    loading, snr = np.float32([0.01, 2])
    speech_presence.hypotheses(stack, hermitian.pack(mixture), floor, loading, snr, models)
    power = np.trace(given).real.clip(floor / 2, 2 * floor)
    absent = given * power / np.trace(given) + 0.01 * power * np.eye(3)[:, :, None]
    close(models[0], hermitian.pack(absent))
    close(models[1], hermitian.pack(2 * absent + mixture), 1e-3)


def test_the_matrices_average_the_frames_of_their_own_microphones(rng):
    y, old, rate = noise(rng, 2, 5, BINS), covariances(rng), positive(rng, BINS)
    fresh, power, stack = empty(2, 6, BINS), empty(BINS), hermitian.pack(old)
    mvdr_kernels.mean_outer(np.array([split(frame) for frame in y]), 2, 3, fresh, power)
    mvdr_kernels.average(stack, fresh, rate)
    outer = np.einsum("tif,tjf->ijf", y[:, 2:], y[:, 2:].conj()) / 2
    close(power, np.trace(outer).real / 3)
    close(stack, hermitian.pack((1 - rate) * old + rate * outer))


def test_a_transfer_function_is_recovered_from_under_the_noise(rng):
    g, disturbance = noise(rng, 3, BINS), covariances(rng) / 10
    g /= g[0]
    own, ones = g[:, None] * g.conj() + disturbance / 2, np.ones(BINS, np.float32)
    stacks, found = (hermitian.pack(own), ones / 2, hermitian.pack(disturbance)), empty(2, 3, BINS)
    wave = np.exp(1j * rng.uniform(0, 6, (3, BINS)))
    mvdr_kernels.relative_transfer(*stacks, split(wave), 0 * ones, found)
    close(join(found), g, 1e-3)
    mvdr_kernels.relative_transfer(*stacks, split(wave), 1e7 * ones, found)
    close(join(found), wave / wave[0], 1e-3)


def test_loading_and_applying(rng):
    matrix, h, y = covariances(rng), noise(rng, 3, BINS), noise(rng, 2, 4, BINS)
    stack, output = hermitian.pack(matrix), np.empty((2, BINS), np.complex64)
    mvdr_kernels.load(stack, 3, np.float32(0.1))
    close(
        unpack(stack), np.tril((3 * matrix / np.trace(matrix)).transpose(2, 0, 1) + np.eye(3) / 10)
    )
    mvdr_kernels.apply(split(h), np.array([split(frame) for frame in y]), 1, output)
    close(output, (h.conj() * y[:, 1:]).sum(axis=1))


def test_association_is_bayes_rule(rng):
    places, states = rng.normal(size=(BINS, 2)), rng.normal(size=(2, 2))
    spreads = np.array([[[1, 0.3], [0.3, 0.5]], [[0.2, 0], [0, 2]]])
    presence, clutter = rng.random((2, BINS))
    offsets, distances = pmht_kernels.mahalanobis(places, states, spreads, np.inf)
    close(offsets, places - states[:, None])
    densities = [multivariate_normal(*own).pdf(places) for own in zip(states, spreads, strict=True)]
    odds = presence * 0.75 / 2 * densities
    expected = odds / (odds.sum(axis=0) + (1 - 0.75 * presence) * clutter)
    close(pmht_kernels.association(distances, spreads, presence, clutter, 0.25), expected)


def test_on_a_circle_offsets_and_proximity_wrap(rng):
    places = np.column_stack([rng.uniform(-np.pi, np.pi, BINS), np.zeros(BINS)])
    offsets, _ = pmht_kernels.mahalanobis(places, np.array([[3.0, 0]]), np.eye(2)[None], 2 * np.pi)
    close(offsets[0, :, 0], wrap(places[:, 0] - 3))
    near = np.exp(-np.abs(wrap(places[:, :1] - places[:9, 0]))).sum(axis=1)
    close(pmht_kernels.proximity(places, places[:9], 2 * np.pi), near / near.mean(), 0.1)


def test_prominence_counts_a_peak_and_not_even_clutter(rng):
    def prominence(offsets):
        ones = np.ones(len(offsets))
        return pmht_kernels.prominence(offsets[None] ** 2, ones, ones[None] / 2)[0]

    assert abs(prominence(np.linspace(-25, 25, 1000))) < 1
    assert 700 < prominence(rng.normal(size=1000)) < 1100


def test_trust_and_elevations(rng):
    weight, spread = positive(rng, 2, BINS)
    pairs, elevations = rng.integers(0, BINS, (9, 2)), rng.uniform(-1, 1, (9, 2))
    expected = weight[pairs].min(1) * np.cos(elevations).min(1) ** 2
    expected /= 1 + (spread[pairs].max(1) / 0.7) ** 4
    close(pmht_kernels.trusted(weight, spread, pairs, elevations), expected)
    owned, heard = rng.random((2, 9)), pairs[..., None] % 3 == np.arange(3)
    sums = np.einsum("jk,ksa,pks->jpa", owned, heard, [np.ones((9, 2)), elevations])
    close(pmht_kernels.elevation_sums(owned, pairs % 3, elevations, 3), sums)


@given(st.integers(0, 1000), st.floats(0.1, 4))
def test_a_sources_scatter_is_its_measurements_within_bounds(seed, width):
    rng = np.random.default_rng(seed)
    offsets, weights = width * rng.normal(size=(900, 2)) * (1, 0.5), rng.random(900)
    expected = np.array([[1, 0.4], [0.4, 0.6]])
    found = pmht_source.bounded_scatter(pmht_source.moments(np.ones(2), offsets, weights), expected)
    own = np.cov(offsets.T, aweights=weights, bias=True)
    ratios, axes = eigh((weights.sum() * own + 30 * expected) / (weights.sum() + 30), expected)
    close(found, expected @ axes * ratios.clip(0.15, 3) @ axes.T @ expected)


def test_a_track_hides_its_own_measurements_and_no_others():
    """Equation 43 as printed would fall without bound away from a track."""
    distances, azimuths = np.array([[0, 4, 1e4, 1e4, 1e4]]), np.array([[2.0, 2]] * 5)
    azimuths[3:] = (0, 2), (0, 1)
    left = pmht_births.unexplained(
        distances, FIRST_TWO.repeat(5, 0), azimuths, np.array([[0.0, 1]])
    )
    close(left, [0, 1 - np.exp(-1), 1, 0.3, 0])


def test_cells_count_agreeing_bearings_with_a_limit_for_each_frame(rng):
    azimuths, asked = wrap(rng.normal(np.pi, 0.1, (2, 90, 2)))
    arrays, weights = FIRST_TWO.repeat(90, 0), rng.random(90)
    inside = np.abs(wrap(asked[:, None] - azimuths)).max(axis=2) < pmht_births.WIDTH
    expected = np.minimum((inside * weights).reshape(90, 3, 30).sum(axis=2), 6).sum(axis=1)
    ends = np.array([30, 60, 90])
    close(pmht_births.cell_counts(asked, arrays, azimuths, weights, ends, 6.0), expected)
    close(triangulation.agreement(asked, azimuths, weights, pmht_births.WIDTH), inside @ weights)


def test_the_angle_between_azimuths_is_the_shorter_way(rng):
    first, second = rng.uniform(-np.pi, np.pi, (2, 50))
    found = [pmht_births._apart(*both) for both in zip(first, second, strict=True)]
    close(np.array(found), np.abs(wrap(first - second)))


def test_the_phase_fit_is_least_squares_over_all_pairs(rng):
    positions = rng.normal(0, 0.01, (5, 3))
    positions -= positions.mean(axis=0)
    bins, wavenumbers = np.arange(BINS), np.linspace(10, 30, BINS)
    phases = wavenumbers * (positions @ [0.6, 0, 0.8])[:, None] + rng.normal(0, 0.1, (5, BINS))
    spectrum = split(np.exp(1j * (phases + rng.uniform(-3, 3, BINS))))
    vectors, misfit = np.zeros((BINS, 3)), np.empty(BINS)
    inverse = np.linalg.pinv(positions)
    phase_fit.fit(spectrum, bins, wavenumbers, positions, inverse, vectors, misfit)
    i, j = np.triu_indices(5, 1)
    best, *_ = np.linalg.lstsq(positions[i] - positions[j], phases[i] - phases[j], rcond=None)
    close(vectors, (best / wavenumbers).T)
    close(misfit, (phases - positions @ best).std(axis=0))


def test_a_flat_arrays_projection_is_lifted_to_its_front():
    vectors, up = np.array([[0, 0.5, 0], [-1.2, 0, 0]]), np.array([0.0, 0, 1])
    found = phase_fit.directions(vectors, up, np.array([0.1, 0.2]))
    close(found, [[np.pi / 2, np.pi], [np.pi / 3, 0], [0.1, 0.2]])
