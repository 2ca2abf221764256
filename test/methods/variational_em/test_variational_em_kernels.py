"""The variational EM against dense algebra, the paper's equations, and known parameters."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scenes import ROOT
from twins import BINS, close, noise, positive

from bss_tracking_ros.methods.variational_em import kernels
from bss_tracking_ros.methods.variational_em.blockwise import blockwise
from bss_tracking_ros.methods.variational_em.inference import (
    Band,
    Start,
    VariationalEm,
    join,
    split,
)
from bss_tracking_ros.methods.variational_em.nmf import Nmf


def problem(n_sources=3, n_microphones=2, n_frames=6, n_bins=BINS, seed=0):
    rng = np.random.default_rng(seed)
    nmf = Nmf(*(positive(rng, n_sources, *s).astype(float) for s in [(n_frames, 2), (2, n_bins)]))
    filters = noise(rng, n_sources, n_microphones, n_frames, n_bins)
    start = Start(nmf, filters, rng.uniform(0.1, 1, n_bins), drift=0.3, filter_variance=0.2)
    return noise(rng, n_microphones, n_frames, n_bins), start


def dense(parts):
    """Complex (..., n_bins, n_rows, n_columns)."""
    return np.moveaxis(join(parts), -1, -3)


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def definite(rng, *shape):
    """Positive definite matrices of the size `shape[-1]`, as the kernels take them."""
    roots = noise(rng, *shape, 2 * shape[-1], BINS)
    return split(np.einsum("...ikf,...jkf->...ijf", roots, roots.conj()))


def unwritten(*shape):
    return np.full(shape, np.nan)


def test_mirror_and_set_sum():
    prior_mean, second = split(noise(np.random.default_rng(0), 2, 3, 3, BINS))
    total = unwritten(*prior_mean.shape)
    kernels.set_sum(prior_mean, 0.3, second, total)
    close(total, prior_mean + 0.3 * second, 1e-12)
    lower = np.tril(dense(total), -1) + dense(total).real * np.eye(3) / 2
    kernels.mirror(total, -2.0)
    close(dense(total), -2 * (lower + adjoint(lower)), 1e-12)


def test_infer_sources_and_expect_residuals():
    rng = np.random.default_rng(0)
    mixture, filters = split(noise(rng, 4, 2, 1, BINS)), split(noise(rng, 4, 3, 2, BINS))
    grams, variances = definite(rng, 4, 3), rng.uniform(0.1, 1, (4, 3, BINS))
    precision, pivots = rng.uniform(0.1, 1, (4, BINS)), unwritten(4, 3, BINS)
    means, moments = unwritten(4, 2, 3, 1, BINS), unwritten(*grams.shape)
    kernels.infer_sources(mixture, filters, grams, variances, precision, means, moments, pivots)
    weight, projection = precision[..., None, None], dense(filters) @ dense(mixture)
    matrix = weight * dense(grams) + np.eye(3) / variances.swapaxes(1, 2)[..., None]
    mean = np.linalg.solve(matrix, weight * projection)
    close(dense(means), mean, 1e-9)
    close(dense(moments), np.linalg.inv(matrix) + mean @ adjoint(mean), 1e-9)
    close(pivots.prod(axis=1), np.linalg.det(matrix).real, 1e-9)

    residuals = unwritten(4, BINS)
    kernels.expect_residuals(mixture, filters, grams, means, moments, residuals)
    unfitted = (adjoint(dense(mixture)) @ dense(mixture) - 2 * adjoint(mean) @ projection)[
        ..., 0, 0
    ]
    close(
        residuals, (unfitted + np.einsum("lfjr,lfrj->lf", dense(grams), dense(moments))).real, 1e-9
    )


@pytest.mark.parametrize("n_stacked", [1, 2])
def test_expect_grams(n_stacked):
    rng = np.random.default_rng(0)
    filters, covariances = split(noise(rng, 4, 3, 2, BINS)), definite(rng, 4, 3 * n_stacked)
    grams = unwritten(4, 2, 3, 3, BINS)
    kernels.expect_grams(filters, covariances, grams)
    uncertainty = np.einsum(
        "lfjiri->lfjr", dense(covariances).reshape(4, BINS, 3, n_stacked, 3, n_stacked)
    )
    close(
        dense(grams), dense(filters) @ adjoint(dense(filters)) + uncertainty * 2 / n_stacked, 1e-12
    )


@pytest.mark.parametrize("n_stacked", [1, 2])
def test_the_passes_of_the_smoother(n_stacked):
    rng, size, columns = np.random.default_rng(0), 3 * n_stacked, 2 // n_stacked
    mixture, means = split(noise(rng, 4, 2, 1, BINS)), split(noise(rng, 4, 3, 1, BINS))
    moments, precision = definite(rng, 4, 3), rng.uniform(0.1, 1, (4, BINS))
    prior_mean, drift_precision = split(noise(rng, size, columns, BINS)), definite(rng, size)
    weight, coupling = precision[..., None, None], dense(drift_precision)
    added_precision = weight * np.kron(dense(moments), np.eye(n_stacked))
    added_information = (weight * dense(means) @ adjoint(dense(mixture))).reshape(
        4, BINS, size, columns
    )

    matrix, vector = drift_precision.copy(), prior_mean.copy()
    kernels.observe(mixture[0], means[0], moments[0], precision[0], matrix, vector)
    close(dense(matrix), coupling + added_precision[0], 1e-12)
    close(dense(vector), dense(prior_mean) + added_information[0], 1e-12)

    states, pivots = unwritten(4, *prior_mean.shape), unwritten(4, size, BINS)
    covariances, gains = unwritten(2, 4, *drift_precision.shape)
    kernels.filter_forward(
        mixture,
        means,
        moments,
        precision,
        prior_mean,
        drift_precision,
        states,
        covariances,
        gains,
        pivots,
    )
    state, covariance = dense(states), dense(covariances)
    matrices = added_precision + np.reshape([2, 2, 2, 1], (4, 1, 1, 1)) * coupling
    matrices[1:] -= coupling @ covariance[:-1] @ coupling
    close(covariance, np.linalg.inv(matrices), 1e-9)
    close(
        state,
        covariance @ (added_information + coupling @ np.array([dense(prior_mean), *state[:-1]])),
        1e-9,
    )
    close(dense(gains), coupling @ covariance, 1e-9)
    close(pivots.prod(axis=1), np.linalg.det(matrices).real, 1e-9)

    change_moments, gain = np.zeros_like(drift_precision), covariance[:-1] @ coupling
    kernels.smooth_backward(states, covariances, gains, change_moments)
    mean, marginal = dense(states), dense(covariances)
    cross_covariance, change = gain @ marginal[1:], np.diff(mean, axis=0)
    state[:-1] += gain @ mean[1:]
    covariance[:-1] += cross_covariance @ adjoint(gain)
    change_covariance = marginal[:-1] + marginal[1:] - cross_covariance - adjoint(cross_covariance)
    close(mean, state, 1e-9)
    close(marginal, covariance, 1e-9)
    close(
        dense(change_moments),
        (columns * change_covariance + change @ adjoint(change)).sum(axis=0),
        1e-9,
    )


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_matrix_kernels_equal_numpy(size):
    rng = np.random.default_rng(size)
    left, right = split(noise(rng, size, 7, BINS)), split(noise(rng, 7, 3, BINS))
    product = np.ones((2, size, 3, BINS))
    kernels.add_product(left, right, product)
    close(dense(product), 1 + 1j + dense(left) @ dense(right), 1e-12)

    matrix, pivots = np.zeros((2, size, size, BINS)), np.empty((size, BINS))
    kernels.add_hermitian(left, left, 2.0, matrix)
    expected = 2 * dense(left) @ dense(left).conj().swapaxes(1, 2)
    close(dense(matrix), expected, 1e-12)
    kernels.invert(matrix, pivots)
    close(dense(matrix), np.linalg.inv(expected), 1e-9)
    close(pivots.prod(axis=0), np.linalg.det(expected).real, 1e-9)


@pytest.mark.parametrize("coupled", [True, False])
def test_the_smoother_equals_a_dense_gaussian_solve(coupled):
    (mixture, start), frames = problem(), 6
    band = Band(mixture, start, slice(0, BINS), coupled)
    root = noise(np.random.default_rng(1), *band.drift.shape[1:])
    band.drift = split(np.einsum("ikf,jkf->ijf", root, root.conj()))
    band.infer_sources(start.nmf.variances())
    band.infer_filters()

    differences = np.eye(frames) - np.eye(frames, k=-1)
    for f in range(0, BINS, 9):
        drift = np.kron(join(band.drift)[..., f], np.eye(1 if coupled else 2))
        precision = np.kron(differences.T @ differences, np.linalg.inv(drift))
        information = np.zeros((frames, 6), complex)
        information[0] = np.linalg.solve(drift, start.filters[:, :, 0, f].conj().ravel())
        for frame in range(frames):
            rows, weight = slice(6 * frame, 6 * frame + 6), 1 / band.noise[frame, f]
            precision[rows, rows] += weight * np.kron(
                join(band.source_moments)[frame, ..., f], np.eye(2)
            )
            source = join(band.source_means)[frame, :, 0, f]
            information[frame] += weight * np.kron(source, mixture[:, frame, f].conj())
        covariance = np.linalg.inv(precision)
        mean = covariance @ information.ravel()
        close(join(band.filters)[..., f].ravel(), mean, 1e-8)
        moments = (covariance + np.outer(mean, mean.conj())).reshape((frames, 3, 2) * 2)
        close(join(band.grams)[..., f], np.einsum("ljilri->ljr", moments), 1e-8)
        change_moments = np.einsum("nl,ljimrk,nm->jirk", differences[1:], moments, differences[1:])
        change_moments += covariance[:6, :6].reshape(change_moments.shape)
        change_moments = (
            change_moments.reshape(6, 6) if coupled else np.einsum("jiri->jr", change_moments)
        )
        close(join(band.change_moments)[..., f], change_moments, 1e-8)


@pytest.mark.parametrize(("n_sources", "n_microphones"), [(3, 2), (1, 2), (2, 3)])
def test_iterations_equal_the_papers_equations_in_numpy(n_sources, n_microphones):
    plain = runpy.run_path(str(ROOT / "benchmarks/methods/variational_em/plain.py"))["PlainEm"]
    arguments = problem(n_sources, n_microphones, n_bins=80)
    fast, slow = VariationalEm(*arguments), plain(*arguments)
    for _ in range(4):
        slow.iterate()
    close(fast.run(4), slow.images(), 1e-5)
    close(fast.nmf.variances(), slow.h @ slow.w, 1e-6)


@pytest.mark.parametrize("coupled", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_free_energy_does_not_fall(coupled, seed):
    em, energies = VariationalEm(*problem(n_frames=30, seed=seed), coupled), []
    for _ in range(40):
        em.iterate()
        energies.append(em.free_energy())
    assert (np.diff(energies) > 0).all()


def moving(turn, n_frames=200, n_bins=40):
    """Two sources that take turns. Their phases at microphone 2 move apart, each by `turn`."""
    rng = np.random.default_rng(0)
    levels = 10 ** rng.uniform(-3, 0.5, (2, n_frames, 1))
    sources = np.sqrt(levels / 2) * noise(rng, 2, n_frames, n_bins)
    phases = np.array([[1], [-1]]) * np.linspace(0.5, 0.5 + turn, n_frames)
    filters = np.exp(1j * np.stack([0 * phases, phases], axis=1))[..., None] * np.ones(n_bins)
    images = filters * sources[:, None]
    mixture = images.sum(axis=0) + 0.01 * noise(rng, 2, n_frames, n_bins)
    nmf = Nmf(levels, np.ones((2, 1, n_bins)))
    return mixture, Start(nmf, np.ones_like(filters), np.ones(n_bins), 0.01, 1), images, phases


def error_db(estimate, true):
    return 10 * np.log10(np.sum(np.abs(estimate - true) ** 2) / np.sum(np.abs(true) ** 2))


@pytest.mark.parametrize("coupled", [True, False])
def test_a_known_moving_filter_is_recovered_and_beats_blocks(coupled):
    mixture, start, images, phases = moving(turn=2)
    estimate = VariationalEm(mixture, start, coupled).run(60)
    turned = np.angle(estimate[:, 1] * estimate[:, 0].conj() * np.exp(-1j * phases)[..., None])
    assert np.median(np.abs(turned)) < 0.08
    assert error_db(estimate, images) < min(
        -15, error_db(blockwise(mixture, start, 100, 60), images) - 3
    )


def test_the_baseline_recovers_filters_that_stand_still():
    mixture, start, images, _ = moving(turn=0)
    assert error_db(blockwise(mixture, start, 100, 100), images) < -15


@pytest.mark.parametrize("coupled", [True, False])
def test_silence_gives_no_nan(coupled):
    mixture, start = problem(n_frames=20)
    start = Start(Nmf.fit(np.zeros((3, 20, BINS)), 4), start.filters, np.zeros(BINS))
    em = VariationalEm(0 * mixture, start, coupled)
    assert (em.run(100) == 0).all()
    assert np.isfinite(em.free_energy())
    assert (blockwise(0 * mixture, start, 10, 100) == 0).all()


def test_a_fixed_nmf_stays_as_it_was():
    mixture, start = problem()
    fixed, free = (VariationalEm(mixture, replace(start, fixed_nmf=flag)) for flag in (True, False))
    fixed.iterate()
    free.iterate()
    np.testing.assert_array_equal(fixed.nmf.variances(), start.nmf.variances())
    assert not np.allclose(free.nmf.variances(), start.nmf.variances())


def test_nmf_recovers_powers_of_low_rank():
    rng = np.random.default_rng(0)
    powers = rng.random((2, 50, 3)) ** 4 @ rng.random((2, 3, BINS)) ** 4
    close(Nmf.fit(powers, 3, rounds=1000).variances(), powers, 0.02)
