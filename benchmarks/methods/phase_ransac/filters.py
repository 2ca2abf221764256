"""Figures 4.6 and 4.7 of Traa's thesis: the wrapped Kalman filter beside FilterPy's filters.

Those see a unit vector in Gaussian noise, and the wrapped filter sees an angle.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.model import Model
from bss_tracking_ros.methods.phase_ransac.tracking.wrapped_kalman import WrappedKalman

STEPS, AGILITY = 100, 0.001
MOTION = np.array([[1.0, 1], [0, 1]])
NOISES = (0.05, 0.2, 0.5, 1.0)  # variances of each coordinate of a measurement
DRIFTS = (0.1, 0.3, 0.7)  # variances of an angle's step; the thesis names the last two


def projected_variance(noise: float) -> float:
    """Of the wrapped Gaussian that fits the angles of noisy unit vectors."""
    x, y = np.random.default_rng(0).normal([[1], [0]], math.sqrt(noise), (2, 100_000))
    points = mixtures.on_circle(np.arctan2(y, x))
    fit = mixtures.Mixture(np.array([[1.0, 0, 0]]), np.array([1 / noise]), np.ones(1))
    for _ in range(10):
        fit = mixtures.step_wrapped_gaussians(points, np.ones(len(points)), fit)
    return float(1 / fit.concentrations[0])


def wrapped(heard: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """Estimates (n_steps, n_sources) from angles of that shape."""
    own, rng, found = WrappedKalman(Model(drift, AGILITY, noise)), np.random.default_rng(0), []
    own.arrange([], mixtures.on_circle(starts), 0 * starts)
    for points in map(mixtures.on_circle, heard):
        own.predict(1, rng)
        found.append(mixtures.azimuths(own.correct(points, own.associate(points), rng).directions))
    return np.array(found)


def _vector(state: Floats) -> Floats:
    return np.array([math.cos(state[0]), math.sin(state[0])])


def _jacobian(state: Floats) -> Floats:
    return np.array([[-math.sin(state[0]), 0], [math.cos(state[0]), 0]])


def _set_up(own, start: float, drift: float, noise: float):
    own.x, own.P = np.array([start, 0.0]), 1e-9 * np.eye(2)
    own.F, own.Q, own.R = MOTION, np.diag([drift, AGILITY]), noise * np.eye(2)
    return own


def extended(heard: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """From vectors (n_steps, n_sources, 2), which are shared out as in the wrapped filter."""
    filters = [_set_up(ExtendedKalmanFilter(2, 2), start, drift, noise) for start in starts]
    shares, found = np.ones(len(starts)), []
    for points in heard:
        owned = []
        for own, share in zip(filters, shares, strict=True):
            own.predict()
            slope, errors = _jacobian(own.x), points - _vector(own.x)
            spread = slope @ own.P @ slope.T + own.R
            distances = (errors * np.linalg.solve(spread, errors.T).T).sum(axis=1)
            owned.append(share * np.exp(-distances / 2) / np.linalg.det(spread) ** 0.5 + 1e-200)
        owned = owned / np.sum(owned, axis=0)
        for own, part in zip(filters, owned, strict=True):
            mass = part.sum()
            own.update(part @ points / mass, _jacobian, _vector, own.R / max(mass, 1e-9))
        shares = np.maximum(owned.mean(axis=1), 0.1 / len(starts))
        found.append([own.x[0] for own in filters])
    return np.array(found)


def unscented(heard: Floats, starts: Floats, drift: float, noise: float) -> Floats:
    """For one source. Wider sigma points would reach round the circle, and diverge."""
    points, found = MerweScaledSigmaPoints(2, alpha=0.5, beta=2, kappa=1), []
    own = UnscentedKalmanFilter(2, 2, 1, _vector, lambda state, _: MOTION @ state, points)
    _set_up(own, starts[0], drift, noise)
    for (vector,) in heard:
        own.predict()
        own.sigmas_f = points.sigma_points(own.x, own.P)  # else they lack this step's drift
        own.update(vector)
        found.append(own.x[:1].copy())
    return np.array(found)


def squared_error(found: Floats, truth: Floats) -> float:
    """Equation 4.53."""
    return float(np.mean(wrap(found - truth) ** 2))


def log_likelihood(found: Floats, truth: Floats) -> float:
    """The logarithm of equation 4.54."""
    densities = mixtures.wrapped_gaussian(found[:, None] - truth[:, :, None], np.ones(1))[1]
    return float(np.log(densities.sum(axis=-1).mean(axis=-1)).mean())


def cell(n_sources: int, drift: float, noise: float, trials: int, seed: int) -> Floats:
    """Scores (n_trials, n_filters): wrapped, wrapped on the vectors' angles, and the others."""
    rng, angular = np.random.default_rng([seed, n_sources]), projected_variance(noise)
    starts, shape = math.pi * np.arange(n_sources), (STEPS, n_sources)
    others = (extended, unscented) if n_sources == 1 else (extended,)
    score, rows = squared_error if n_sources == 1 else log_likelihood, []
    for _ in range(trials):
        rates = rng.normal(0, AGILITY**0.5, shape).cumsum(axis=0)
        rates = np.vstack([0 * starts, rates[:-1]])
        truth = starts + (rates + rng.normal(0, drift**0.5, shape)).cumsum(axis=0)
        vectors = np.stack([np.cos(truth), np.sin(truth)], axis=-1)
        vectors += rng.normal(0, noise**0.5, vectors.shape)
        angles = truth + rng.normal(0, angular**0.5, shape), np.arctan2(*vectors.T[::-1]).T
        found = [wrapped(heard, starts, drift, angular) for heard in angles]
        found += [other(vectors, starts, drift, noise) for other in others]
        rows.append([score(each, truth) for each in found])
    return np.array(rows)


def show(trials: int, seed: int, starmap: Callable) -> None:
    for n_sources, names in (
        (1, ("MSE: wrapped", "… on the same vectors", "Extended", "Unscented")),
        (2, ("Log likelihood: wrapped", "… on the same vectors", "Extended")),
    ):
        print(f"\n| Drift | Noise | {' | '.join(names)} |\n" + "| --- " * (len(names) + 2) + "|")
        cases = list(itertools.product(DRIFTS, NOISES))
        tables = starmap(cell, [(n_sources, *case, trials, seed) for case in cases])
        for case, scores in zip(cases, tables, strict=True):
            means = (f"{mean:.3f}" for mean in scores.mean(axis=0))
            print("| {:g} | {:g} | ".format(*case) + " | ".join(means) + " |")
        error = max(scores.std(axis=0).max() for scores in tables) / trials**0.5
        print(f"\nThe largest standard error is {error:.3f}.", flush=True)
