"""The variational EM against dense algebra, the paper's equations, and known parameters."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scenes import ROOT
from twins import BINS, close, noise, positive

from bss_tracking_ros.separation.variational import kernels
from bss_tracking_ros.separation.variational.blockwise import blockwise
from bss_tracking_ros.separation.variational.inference import (
    Band,
    Start,
    VariationalEm,
    join,
    split,
)
from bss_tracking_ros.separation.variational.nmf import Nmf


def problem(n_sources=3, n_microphones=2, n_frames=6, n_bins=BINS, seed=0):
    rng = np.random.default_rng(seed)
    nmf = Nmf(*(positive(rng, n_sources, *s).astype(float) for s in [(n_frames, 2), (2, n_bins)]))
    filters = noise(rng, n_sources, n_microphones, n_frames, n_bins)
    start = Start(nmf, filters, rng.uniform(0.1, 1, n_bins), drift=0.3, doubt=0.2)
    return noise(rng, n_microphones, n_frames, n_bins), start


def by_bin(parts):
    return np.moveaxis(join(parts), -1, 0)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_matrix_kernels_equal_numpy(size):
    rng = np.random.default_rng(size)
    left, right = split(noise(rng, size, 7, BINS)), split(noise(rng, 7, 3, BINS))
    product = np.ones((2, size, 3, BINS))
    kernels.add_product(left, right, product)
    close(by_bin(product), 1 + 1j + by_bin(left) @ by_bin(right), 1e-12)

    matrix, pivots = np.zeros((2, size, size, BINS)), np.empty((size, BINS))
    kernels.add_hermitian(left, left, 2.0, matrix)
    expected = 2 * by_bin(left) @ by_bin(left).conj().swapaxes(1, 2)
    close(by_bin(matrix), expected, 1e-12)
    kernels.invert(matrix, pivots)
    close(by_bin(matrix), np.linalg.inv(expected), 1e-9)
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
            own, weight = slice(6 * frame, 6 * frame + 6), 1 / band.noise[frame, f]
            precision[own, own] += weight * np.kron(join(band.moments)[frame, ..., f], np.eye(2))
            source = join(band.means)[frame, :, 0, f]
            information[frame] += weight * np.kron(source, mixture[:, frame, f].conj())
        covariance = np.linalg.inv(precision)
        mean = covariance @ information.ravel()
        close(join(band.filters)[..., f].ravel(), mean, 1e-8)
        moments = (covariance + np.outer(mean, mean.conj())).reshape((frames, 3, 2) * 2)
        close(join(band.grams)[..., f], np.einsum("ljilri->ljr", moments), 1e-8)
        steps = np.einsum("nl,ljimrk,nm->jirk", differences[1:], moments, differences[1:])
        steps += covariance[:6, :6].reshape(steps.shape)
        steps = steps.reshape(6, 6) if coupled else np.einsum("jiri->jr", steps)
        close(join(band.steps)[..., f], steps, 1e-8)


@pytest.mark.parametrize(("n_sources", "n_microphones"), [(3, 2), (1, 2), (2, 3)])
def test_iterations_equal_the_papers_equations_in_numpy(n_sources, n_microphones):
    plain = runpy.run_path(str(ROOT / "benchmarks/variational_em_plain.py"))["PlainEm"]
    given = problem(n_sources, n_microphones, n_bins=80)
    fast, slow = VariationalEm(*given), plain(*given)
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
    """Two sources that take turns, whose second microphones' phases go `turn` opposite ways."""
    rng = np.random.default_rng(0)
    levels = 10 ** rng.uniform(-3, 0.5, (2, n_frames, 1))
    sources = np.sqrt(levels / 2) * noise(rng, 2, n_frames, n_bins)
    phases = np.array([[1], [-1]]) * np.linspace(0.5, 0.5 + turn, n_frames)
    filters = np.exp(1j * np.stack([0 * phases, phases], axis=1))[..., None] * np.ones(n_bins)
    images = filters * sources[:, None]
    mixture = images.sum(axis=0) + 0.01 * noise(rng, 2, n_frames, n_bins)
    nmf = Nmf(levels, np.ones((2, 1, n_bins)))
    return mixture, Start(nmf, np.ones_like(filters), np.ones(n_bins), 0.01, 1), images, phases


def error_db(found, true):
    return 10 * np.log10(np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2))


@pytest.mark.parametrize("coupled", [True, False])
def test_a_known_moving_filter_is_recovered_and_beats_blocks(coupled):
    mixture, start, images, phases = moving(turn=2)
    found = VariationalEm(mixture, start, coupled).run(60)
    turned = np.angle(found[:, 1] * found[:, 0].conj() * np.exp(-1j * phases)[..., None])
    assert np.median(np.abs(turned)) < 0.08
    assert error_db(found, images) < min(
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


def test_a_held_nmf_stays_as_it_was():
    mixture, start = problem()
    held, free = (VariationalEm(mixture, replace(start, held=flag)) for flag in (True, False))
    held.iterate()
    free.iterate()
    np.testing.assert_array_equal(held.nmf.variances(), start.nmf.variances())
    assert not np.allclose(free.nmf.variances(), start.nmf.variances())


def test_nmf_recovers_powers_of_low_rank():
    rng = np.random.default_rng(0)
    powers = rng.random((2, 50, 3)) ** 4 @ rng.random((2, 3, BINS)) ** 4
    close(Nmf.fit(powers, 3, rounds=1000).variances(), powers, 0.02)
