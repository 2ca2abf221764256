"""The kernels of `phase-ransac`, against plain NumPy and SciPy."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import softmax
from scipy.stats import norm
from twins import BINS, close, empty, positive

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.dsp import phase_lines
from bss_tracking_ros.methods.phase_ransac import line_mixture, wrapped_lines
from bss_tracking_ros.methods.phase_ransac.tracking import (
    mixtures,
    phase_particles,
    sphere,
    wrapped_kalman,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def units(rng, count):
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def on_lines(rng, slopes, count, noise):
    """Wavenumbers, and phases (n_pairs, count) about one line or another."""
    k = 100 * positive(rng, count)
    phases = slopes[rng.integers(len(slopes), size=count)].T * k
    return k, np.array(wrap(phases + rng.normal(0, noise, phases.shape)), "f4", order="C")


def test_mean_cosines(rng):
    slopes = rng.normal(0, 0.2, (5, 3)).astype("f4")
    (k, phases), cosines = on_lines(rng, slopes, BINS, 1), empty(5, BINS)
    phase_lines.mean_cosines(slopes, k, phases, cosines)
    np.testing.assert_allclose(cosines, np.cos(phases - slopes[..., None] * k).mean(1), atol=5e-5)


@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_lines_through(rng, n_axes):
    pairs, min_cosine = rng.normal(0, 0.08, (4, n_axes)), np.cos(0.4)
    k, phases = on_lines(rng, units(rng, 3)[:, :n_axes] @ pairs.T, BINS, 0.3)
    basis, inverse = np.eye(4)[:n_axes], np.linalg.pinv(pairs)
    short_inverse = np.linalg.inv(pairs[:n_axes])
    turns = 2 * np.pi * np.array(list(itertools.product(range(-2, 3), repeat=n_axes)))
    expected = []
    for wavenumber, point in zip(k.astype(float), phases.T.astype(float), strict=True):
        vectors = (point[:n_axes] + turns) @ short_inverse.T / wavenumber
        vectors += wrap(point - wavenumber * vectors @ pairs.T) @ inverse.T / wavenumber
        length = np.linalg.norm(vectors, axis=1)
        fits = np.cos(point - wavenumber * vectors @ pairs.T).mean(axis=1) >= min_cosine
        expected.extend(vectors[fits & (length <= 1.1) & (length >= 0.66 * (n_axes == 3))])
    rows = np.ascontiguousarray(phases.T)
    actual = wrapped_lines.lines_through(
        k, rows, pairs, inverse, basis, short_inverse, turns, 1.1, min_cosine
    )
    assert len(expected) > 10
    close(actual, np.array(expected))


@pytest.mark.parametrize("refits", [0, 2])
def test_consensus(rng, refits):
    truth, min_cosine = rng.normal(0, 0.05, (3, 2)), np.cos(0.4)
    (k, phases), weight = on_lines(rng, truth, 301, 0.2), positive(rng, 301)
    candidates = truth.repeat(5, axis=0) + rng.normal(0, 0.003, (15, 2))
    cosines = np.cos(phases - candidates[..., None] * k).mean(axis=1).astype("f4")
    slopes, inliers = np.zeros((3, 2)), np.zeros((3, 301), bool)
    arguments = candidates, cosines, k, weight, phases, min_cosine, refits
    assert wrapped_lines.consensus(*arguments, slopes, inliers) == 3
    remaining = weight.astype(float)
    for actual, line_inliers in zip(slopes, inliers, strict=True):
        line = candidates[((cosines >= min_cosine) @ remaining).argmax()]
        for refit in range(refits + 1):
            errors = wrap(phases - line[:, None] * k)
            inside = remaining * (np.cos(errors).mean(axis=0) >= min_cosine)
            line = line + (refit < refits) * errors @ (inside * k) / (inside @ k**2)
        close(actual, line)
        np.testing.assert_array_equal(line_inliers, inside > 0)
        remaining[line_inliers] = 0
    weight[:] = 0
    assert wrapped_lines.consensus(*arguments, slopes, inliers) == 0


def test_line_statistics(rng):
    slopes, variances = rng.normal(0, 0.05, (2, 3)), rng.uniform(0.2, 1, (2, 4))
    (k, phases), weight = on_lines(rng, slopes, BINS, 1), positive(rng, BINS)
    bands, shares = rng.integers(4, size=BINS), np.array([0.5, 0.3])
    statistics = line_mixture.line_statistics(k, weight, phases, bands, slopes, variances, shares)
    # By line, pair, point and turn.
    errors = wrap(phases - slopes[..., None] * k)[..., None] + 2 * np.pi * np.arange(-3, 4)
    densities = norm.pdf(errors, 0, np.sqrt(variances[:, None, bands, None]))
    turn = densities / densities.sum(axis=-1, keepdims=True)
    responsibilities = shares[:, None] * densities.sum(axis=-1).prod(axis=1)
    responsibilities *= weight / (responsibilities.sum(axis=0) + 0.2 / (2 * np.pi) ** 3)
    member, precise = np.eye(4)[bands], (responsibilities / variances[:, bands])[:, None]
    squares = (responsibilities * (turn * errors**2).sum(axis=-1).mean(axis=1)) @ member
    numerator = (precise * (turn * errors).sum(axis=-1)) @ k
    denominator = precise @ k**2 + 0 * slopes
    for actual, expected in zip(
        statistics, (responsibilities @ member, squares, numerator, denominator), strict=True
    ):
        close(actual, expected)


@pytest.mark.parametrize("clutter", [-3.0, -np.inf])
def test_share_out(rng, clutter):
    points, means, kappa = units(rng, BINS), units(rng, 3), np.array([2.0, 30, 5000])
    peaks, posteriors = rng.normal(size=3), rng.normal(size=(3, BINS))
    odds = posteriors + peaks[:, None] + kappa[:, None] * (means @ points.T - 1)
    mixtures.share_out(points, means, kappa, peaks, clutter, posteriors)
    close(posteriors, softmax(np.vstack([odds, np.full(BINS, clutter)]), axis=0)[:3])


def test_rotated(rng):
    points, rotations = units(rng, BINS), rng.normal(size=(BINS, 3))
    rotations[0] = 0
    close(sphere.rotated(points, rotations), Rotation.from_rotvec(rotations).apply(points))


def test_tilted(rng):
    points, towards, angle = units(rng, BINS), rng.normal(size=(BINS, 3)), rng.uniform(0, 3, BINS)
    axes = np.cross(points, towards)
    axes *= (angle / np.linalg.norm(axes, axis=1))[:, None]
    close(sphere.tilted(points, np.cos(angle), towards), Rotation.from_rotvec(axes).apply(points))


@pytest.mark.parametrize("gate", [np.pi, 1.0])
def test_share_copies(rng, gate):
    measured, means = rng.uniform(-np.pi, np.pi, BINS), np.array([3.0, -2.5, 0.4])
    variances, shares = np.array([2.0, 0.3, 0.1]), np.array([0.2, 0.3, 0.4])
    posteriors, innovations = wrapped_kalman.share_copies(
        measured, means, variances, shares, 0.02, gate
    )
    nearest = wrap(measured - means[:, None])
    errors, inside = nearest[..., None] + 2 * np.pi * np.arange(-1, 2), np.abs(nearest) <= gate
    densities = norm.pdf(errors, 0, np.sqrt(variances)[:, None, None])
    joint = inside * shares[:, None] * densities.sum(axis=-1)
    close(posteriors, joint / (joint.sum(axis=0) + 0.02))
    close(innovations, inside * (densities * errors).sum(axis=-1) / densities.sum(axis=-1))


def test_exponentiate(rng):
    cosines = rng.uniform(-1, 1, 10 * BINS).astype("f4")
    expected = np.exp(np.maximum(27 * (cosines - 1), -16))
    phase_particles.exponentiate(cosines, np.float32(27))
    np.testing.assert_allclose(cosines, expected, rtol=0.06)
    np.testing.assert_allclose(cosines, expected, atol=1e-4)
