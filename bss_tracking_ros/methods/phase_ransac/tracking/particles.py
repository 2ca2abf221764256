"""The factorial von Mises-Fisher particle filter: Traa's Algorithm 12, or 11 for one source."""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import Mixture
from bss_tracking_ros.methods.phase_ransac.tracking.model import Estimates, Model, coalescing
from bss_tracking_ros.methods.phase_ransac.tracking.sphere import rotated, scattered
from bss_tracking_ros.tracking.resampling import resampled

_MEMBERSHIP_LOG_ODDS = 4.0  # log odds in favour of a particle staying with its source
_MIN_LOG_ODDS = -300.0  # lower log odds would give slow, denormal numbers
_MIN_VARIANCE = 1e-12  # rad² or rad²/s², added so that no variance is zero


class FactorialParticles:
    """A `Filter` whose one set of particles, `count` for each source, is kept as a mixture.

    A particle is a direction and a rotation vector in rad/s. On the circle, the distributions are
    von Mises, and the rotations are about z. With `azimuth_only`, measurements are associated
    without regard to their elevation.
    """

    def __init__(
        self, model: Model, count: int, dimension: int, seed: int = 0, azimuth_only: bool = False
    ) -> None:
        self._azimuth_only = azimuth_only
        self._model, self._count, self.dimension = model, count, dimension
        self._axes = np.array([dimension == mixtures.SPHERE] * 2 + [True], float)
        # Rotations are stored with one variance for all axes, and scaled by this when applied.
        self._scale = np.array([model.elevation_mobility, model.elevation_mobility, 1])
        self._rng = np.random.default_rng(seed)
        self.particles: Floats = np.zeros((0, 3))
        self._rotations = np.zeros((0, 3))
        self.mixture = Mixture(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
        # Each source's rotations are Gaussian (4.47).
        self._rotation_means, self._rotation_variances = np.zeros((0, 3)), np.zeros(0)
        # Each source's share (n_sources, n_particles) in each particle (4.45).
        self.memberships: Floats = np.zeros((0, 0))

    def refine(self, points: Floats, weight: Floats, mixture: Mixture) -> Mixture:
        """One round of Algorithm 2 or 3."""
        return mixtures.step_von_mises(points, weight, mixture, self.dimension)

    def arrange(self, kept: Sequence[int], directions: Floats, variances: Floats) -> None:
        """Resample the particles of each source in `kept`, and draw a cloud for each new one."""
        rng, count, rows = self._rng, self._count, list(kept)
        drawn = [resampled(self.memberships[j], count, rng) for j in rows]
        clouds = [
            scattered(np.tile(direction, (count, 1)), 1 / variance, self.dimension, rng)
            for direction, variance in zip(directions, variances, strict=True)
        ]
        new_rotations = self._random_rotations(
            count * len(clouds), self._model.initial_rate_variance, rng
        )
        self.particles = np.vstack([np.zeros((0, 3)), *(self.particles[d] for d in drawn), *clouds])
        self._rotations = np.vstack([*(self._rotations[d] for d in drawn), new_rotations])
        means = np.vstack([self.mixture.means[rows], directions])
        self.memberships = np.eye(len(means)).repeat(count, axis=1)
        self.mixture = Mixture(means, np.ones(len(means)), np.ones(len(means)))
        self._fit(self.memberships)

    def predict(self, elapsed: float, rng: np.random.Generator) -> None:
        """Move particles and clusters, and adapt the mixture by one round of EM."""
        model, (means, kappa, shares) = self._model, self.mixture
        if not (len(means) and elapsed):
            return
        travel, decay = min(elapsed, model.rate_memory), math.exp(-elapsed / model.rate_memory)
        drift = min(model.drift * elapsed, model.max_variance) + _MIN_VARIANCE
        moved = rotated(self.particles, travel * self._scale * self._rotations)
        self.particles = scattered(moved, 1 / drift, self.dimension, rng)
        self._rotations *= decay
        self._rotations += self._random_rotations(len(moved), model.agility * travel, rng)
        means = rotated(means, travel * self._scale * self._rotation_means)
        if model.jitter and (near := coalescing(means)).any():
            jitter = min(model.jitter * elapsed, model.max_variance)
            means[near] = scattered(means[near], 1 / jitter, self.dimension, rng)

        predicted = Mixture(means, 1 / (1 / kappa + drift), shares)
        variances = (
            decay**2 * self._rotation_variances[:, None] + model.agility * travel + _MIN_VARIANCE
        )
        distances = self._rotation_distances(decay * self._rotation_means)
        log_odds = -0.5 * (distances / variances + self._axes.sum() * np.log(variances))
        log_odds += _MEMBERSHIP_LOG_ODDS * self.memberships
        self.memberships = mixtures.posteriors(self.particles, predicted, self.dimension, log_odds)
        self._fit(self.memberships)

    def associate(self, points: Floats) -> Floats:
        """The posteriors λ (4.46), within the gate."""
        model, (means, kappa, shares) = self._model, self.mixture
        if self._azimuth_only:
            means, points = (mixtures.on_circle(mixtures.azimuths(v)) for v in (means, points))
        predicted = Mixture(means, 1 / (1 / kappa + model.noise), shares * (1 - model.clutter))
        inside = means @ points.T >= math.cos(model.gate)
        dimension = mixtures.CIRCLE if self._azimuth_only else self.dimension
        return inside * mixtures.posteriors(points, predicted, dimension, -1e3 * ~inside)

    def correct(
        self, points: Floats, responsibilities: Floats, rng: np.random.Generator
    ) -> Estimates:
        """Weigh the particles by the geometric mean ξ of the measurements' likelihoods.

        Its logarithm needs only the weighted sum of the measurements.
        """
        mass = responsibilities.sum(axis=1, keepdims=True)
        scale = np.minimum(mass, self._model.max_weight) / (self._model.noise * mass + 1e-300)
        return self.reweigh((scale * (responsibilities @ points)) @ self.particles.T, rng)

    def reweigh(self, log_likelihoods: Floats, rng: np.random.Generator) -> Estimates:
        """Weigh each source's particles by `log_likelihoods` (n_sources, n_particles); resample."""
        if len(log_likelihoods):
            # A source that is too wide draws its particles in, as a measurement at its mean would.
            means, kappa, _ = self.mixture
            pull = np.maximum(1 / self._model.max_variance - kappa, 0)[:, None]
            log_weights = log_likelihoods + pull * (means @ self.particles.T)
            log_weights += np.log(self.memberships + 1e-300)
            log_weights -= log_weights.max(axis=1, keepdims=True)
            weights = np.exp(np.maximum(log_weights, _MIN_LOG_ODDS))
            weights /= weights.sum(axis=1, keepdims=True)
            self._fit(weights)
            composite = weights.sum(axis=0)
            drawn = resampled(composite, len(composite), rng)
            self.particles, self._rotations = self.particles[drawn], self._rotations[drawn]
            self.memberships = weights[:, drawn] / composite[drawn]
        means, kappa, _ = self.mixture
        (x, y, z), (a, b, c) = means.T, (self._scale * self._rotation_means).T
        return Estimates(means, 1 / kappa, c - z * (a * x + b * y) / (x * x + y * y + 1e-4))

    def _fit(self, responsibilities: Floats) -> None:
        """The M step of the mixture of directions, and of the mixture of rotations."""
        total, mass = responsibilities.sum() + 1e-300, responsibilities.sum(axis=1) + 1e-300
        self.mixture = mixtures.fitted(
            self.particles, responsibilities, self.mixture, self.dimension, total
        )
        self._rotation_means = responsibilities @ self._rotations / mass[:, None]
        squares = (responsibilities * self._rotation_distances(self._rotation_means)).sum(axis=1)
        self._rotation_variances = squares / (mass * self._axes.sum())

    def _rotation_distances(self, means: Floats) -> Floats:
        """The squared distances (n_sources, n_particles) of the rotations from `means`."""
        rotations = self._rotations
        squares = (means**2).sum(axis=1)[:, None] + np.einsum("li,li->l", rotations, rotations)
        return np.maximum(squares - 2 * means @ rotations.T, 0)

    def _random_rotations(self, count: int, variance: float, rng: np.random.Generator) -> Floats:
        """Random rotation vectors (count, 3) about the axes in use."""
        return math.sqrt(variance) * self._axes * rng.standard_normal((count, 3))
