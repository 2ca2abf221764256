"""Figures 4.6 and 4.7 of Traa's thesis: the wrapped Kalman filter beside FilterPy's filters.

FilterPy's filters measure a unit vector in Gaussian noise, and the wrapped filter an angle.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.support.tables import print_header, print_row
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.model import Model
from bss_tracking_ros.methods.phase_ransac.tracking.wrapped_kalman import WrappedKalman

Kalman = TypeVar("Kalman", ExtendedKalmanFilter, UnscentedKalmanFilter)

STEPS = 100  # of a path
RATE_VARIANCE = 0.001  # of the change in an angle's rate, per step
TRANSITION = np.array([[1.0, 1], [0, 1]])  # of the state: an angle and its rate
NOISES = (0.05, 0.2, 0.5, 1.0)  # variances of each coordinate of a measurement
DRIFTS = (0.1, 0.3, 0.7)  # variances of an angle's step; the thesis names the last two


def projected_variance(noise: float) -> float:
    """The variance of the wrapped Gaussian that fits the angles of noisy unit vectors."""
    x, y = np.random.default_rng(0).normal([[1], [0]], math.sqrt(noise), (2, 100_000))
    points = mixtures.on_circle(np.arctan2(y, x))
    fit = mixtures.Mixture(np.array([[1.0, 0, 0]]), np.array([1 / noise]), np.ones(1))
    for _ in range(10):
        fit = mixtures.step_wrapped_gaussians(points, np.ones(len(points)), fit)
    return float(1 / fit.concentrations[0])


def wrapped(measurements: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """The wrapped Kalman filter's estimates (n_steps, n_sources), from angles of that shape."""
    kalman = WrappedKalman(Model(drift, RATE_VARIANCE, noise))
    rng, estimates = np.random.default_rng(0), []
    kalman.arrange([], mixtures.on_circle(starts), 0 * starts)
    for points in map(mixtures.on_circle, measurements):
        kalman.predict(1, rng)
        estimates.append(
            mixtures.azimuths(kalman.correct(points, kalman.associate(points), rng).directions)
        )
    return np.array(estimates)


def _vector(state: Floats) -> Floats:
    return np.array([math.cos(state[0]), math.sin(state[0])])


def _jacobian(state: Floats) -> Floats:
    return np.array([[-math.sin(state[0]), 0], [math.cos(state[0]), 0]])


def _set_up(kalman: Kalman, start: float, drift: float, noise: float) -> Kalman:
    kalman.x, kalman.P = np.array([start, 0.0]), 1e-9 * np.eye(2)
    kalman.F, kalman.Q, kalman.R = TRANSITION, np.diag([drift, RATE_VARIANCE]), noise * np.eye(2)
    return kalman


def extended(measurements: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """The extended Kalman filter's estimates (n_steps, n_sources).

    It measures vectors (n_steps, n_sources, 2), and associates them as the wrapped filter does.
    """
    filters = [_set_up(ExtendedKalmanFilter(2, 2), start, drift, noise) for start in starts]
    priors, estimates = np.ones(len(starts)), []
    for points in measurements:
        responsibilities = []
        for kalman, prior in zip(filters, priors, strict=True):
            kalman.predict()
            jacobian, innovations = _jacobian(kalman.x), points - _vector(kalman.x)
            covariance = jacobian @ kalman.P @ jacobian.T + kalman.R
            distances = (innovations * np.linalg.solve(covariance, innovations.T).T).sum(axis=1)
            joint = prior * np.exp(-distances / 2) / np.linalg.det(covariance) ** 0.5
            responsibilities.append(joint + 1e-200)
        responsibilities = responsibilities / np.sum(responsibilities, axis=0)
        for kalman, weights in zip(filters, responsibilities, strict=True):
            mass = weights.sum()
            kalman.update(weights @ points / mass, _jacobian, _vector, kalman.R / max(mass, 1e-9))
        priors = np.maximum(responsibilities.mean(axis=1), 0.1 / len(starts))
        estimates.append([kalman.x[0] for kalman in filters])
    return np.array(estimates)


def unscented(measurements: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """The unscented Kalman filter's estimates (n_steps, 1), from vectors (n_steps, 1, 2)."""
    # Wider sigma points would reach round the circle, and the filter would diverge.
    points, estimates = MerweScaledSigmaPoints(2, alpha=0.5, beta=2, kappa=1), []
    kalman = UnscentedKalmanFilter(2, 2, 1, _vector, lambda state, _: TRANSITION @ state, points)
    _set_up(kalman, starts[0], drift, noise)
    for (vector,) in measurements:
        kalman.predict()
        kalman.sigmas_f = points.sigma_points(
            kalman.x, kalman.P
        )  # else they lack this step's drift
        kalman.update(vector)
        estimates.append(kalman.x[:1].copy())
    return np.array(estimates)


def squared_error(estimates: Floats, truth: Floats) -> float:
    """Equation 4.53."""
    return float(np.mean(wrap(estimates - truth) ** 2))


def log_likelihood(estimates: Floats, truth: Floats) -> float:
    """The logarithm of equation 4.54."""
    densities = mixtures.wrapped_gaussian(estimates[:, None] - truth[:, :, None], np.ones(1))[1]
    return float(np.log(densities.sum(axis=-1).mean(axis=-1)).mean())


def cell(n_sources: int, drift: float, noise: float, trials: int, seed: int) -> Floats:
    """Scores (n_trials, n_filters): wrapped, wrapped on the vectors' angles, and the others."""
    rng, angle_variance = np.random.default_rng([seed, n_sources]), projected_variance(noise)
    starts, shape = math.pi * np.arange(n_sources), (STEPS, n_sources)
    others = (extended, unscented) if n_sources == 1 else (extended,)
    score, rows = squared_error if n_sources == 1 else log_likelihood, []
    for _ in range(trials):
        rates = rng.normal(0, RATE_VARIANCE**0.5, shape).cumsum(axis=0)
        rates = np.vstack([0 * starts, rates[:-1]])
        truth = starts + (rates + rng.normal(0, drift**0.5, shape)).cumsum(axis=0)
        vectors = np.stack([np.cos(truth), np.sin(truth)], axis=-1)
        vectors += rng.normal(0, noise**0.5, vectors.shape)
        angles = truth + rng.normal(0, angle_variance**0.5, shape), np.arctan2(*vectors.T[::-1]).T
        estimates = [
            wrapped(measurements, starts, drift, angle_variance) for measurements in angles
        ]
        estimates += [other(vectors, starts, drift, noise) for other in others]
        rows.append([score(each, truth) for each in estimates])
    return np.array(rows)


def show(trials: int, seed: int, n_rows: int | None, starmap: Callable) -> None:
    cases = list(itertools.product(DRIFTS, NOISES))[:n_rows]
    for n_sources, names in (
        (1, ("MSE: wrapped", "… on the same vectors", "Extended", "Unscented")),
        (2, ("Log likelihood: wrapped", "… on the same vectors", "Extended")),
    ):
        tables = starmap(cell, [(n_sources, *case, trials, seed) for case in cases])
        print_header("Drift", "Noise", *names)
        for (drift, noise), scores in zip(cases, tables, strict=True):
            print_row(f"{drift:g}", f"{noise:g}", *(f"{mean:.3f}" for mean in scores.mean(axis=0)))
        error = max(scores.std(axis=0).max() for scores in tables) / trials**0.5
        print(f"\nThe largest standard error is {error:.3f}.", flush=True)
