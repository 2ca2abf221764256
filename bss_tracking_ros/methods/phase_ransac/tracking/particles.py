"""The factorial von Mises-Fisher particle filter: Traa's Algorithm 12, or 11 for one source."""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import Mixture
from bss_tracking_ros.methods.phase_ransac.tracking.model import Estimates, Model, crowded
from bss_tracking_ros.methods.phase_ransac.tracking.sphere import rotated, scattered
from bss_tracking_ros.tracking.resampling import resampled

_LOYALTY = 4.0  # log odds that a particle stays with its source
_NEVER = -300.0  # log odds; lower ones would give slow, denormal numbers
_STILL = 1e-12  # rad²/s², and rad², that keep a variance from being zero


class FactorialParticles:
    """A `Filter` whose one set of particles, `count` for each source, is kept as a mixture.

    A particle is a direction and a rotation vector in rad/s. On the circle, the distributions are
    von Mises, and the rotations are about z. With `level`, measurements are associated by azimuth.
    """

    def __init__(
        self, model: Model, count: int, dimension: int, seed: int = 0, level: bool = False
    ) -> None:
        self._level = level
        self._model, self._count, self.dimension = model, count, dimension
        self._axes = np.array([dimension == mixtures.SPHERE] * 2 + [True], float)
        self._scale = np.array([model.climb, model.climb, 1])  # of the rotations, which are round
        self._rng = np.random.default_rng(seed)
        self.particles: Floats = np.zeros((0, 3))
        self._rotations = np.zeros((0, 3))
        self.mixture = Mixture(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
        # The Gaussians of the rotations (4.47), and each source's part in each particle (4.45).
        self._spins, self._spin_variances = np.zeros((0, 3)), np.zeros(0)
        self.parts: Floats = np.zeros((0, 0))

    def refine(self, points: Floats, weight: Floats, mixture: Mixture) -> Mixture:
        """One round of Algorithm 2 or 3."""
        return mixtures.step_von_mises(points, weight, mixture, self.dimension)

    def arrange(self, kept: Sequence[int], directions: Floats, variances: Floats) -> None:
        """Each kept source draws its own particles again."""
        rng, count, rows = self._rng, self._count, list(kept)
        drawn = [resampled(self.parts[j], count, rng) for j in rows]
        clouds = [
            scattered(np.tile(direction, (count, 1)), 1 / variance, self.dimension, rng)
            for direction, variance in zip(directions, variances, strict=True)
        ]
        turning = self._turning(count * len(clouds), self._model.first_rate, rng)
        self.particles = np.vstack([np.zeros((0, 3)), *(self.particles[d] for d in drawn), *clouds])
        self._rotations = np.vstack([*(self._rotations[d] for d in drawn), turning])
        means = np.vstack([self.mixture.means[rows], directions])
        self.parts = np.eye(len(means)).repeat(count, axis=1)
        self.mixture = Mixture(means, np.ones(len(means)), np.ones(len(means)))
        self._fit(self.parts)

    def predict(self, elapsed: float, rng: np.random.Generator) -> None:
        """Move particles and clusters, and adapt the mixture by one round of EM."""
        model, (means, kappa, shares) = self._model, self.mixture
        if not (len(means) and elapsed):
            return
        travel, keep = min(elapsed, model.rate_memory), math.exp(-elapsed / model.rate_memory)
        drift = min(model.drift * elapsed, model.widest) + _STILL
        moved = rotated(self.particles, travel * self._scale * self._rotations)
        self.particles = scattered(moved, 1 / drift, self.dimension, rng)
        self._rotations *= keep
        self._rotations += self._turning(len(moved), model.agility * travel, rng)
        means = rotated(means, travel * self._scale * self._spins)
        if model.jitter and (near := crowded(means)).any():
            jitter = min(model.jitter * elapsed, model.widest)
            means[near] = scattered(means[near], 1 / jitter, self.dimension, rng)

        predicted = Mixture(means, 1 / (1 / kappa + drift), shares)
        spread = keep**2 * self._spin_variances[:, None] + model.agility * travel + _STILL
        apart = self._spin_distances(keep * self._spins)
        odds = -0.5 * (apart / spread + self._axes.sum() * np.log(spread))
        odds += _LOYALTY * self.parts
        self.parts = mixtures.posteriors(self.particles, predicted, self.dimension, odds)
        self._fit(self.parts)

    def associate(self, points: Floats) -> Floats:
        """The posteriors λ (4.46), within the gate."""
        model, (means, kappa, shares) = self._model, self.mixture
        if self._level:
            means, points = (mixtures.on_circle(mixtures.azimuths(v)) for v in (means, points))
        heard = Mixture(means, 1 / (1 / kappa + model.noise), shares * (1 - model.clutter))
        inside = means @ points.T >= math.cos(model.gate)
        dimension = mixtures.CIRCLE if self._level else self.dimension
        return inside * mixtures.posteriors(points, heard, dimension, -1e3 * ~inside)

    def correct(self, points: Floats, owned: Floats, rng: np.random.Generator) -> Estimates:
        """The logarithm of the geometric mean ξ needs only the measurements' weighted sum."""
        mass = owned.sum(axis=1, keepdims=True)
        scale = np.minimum(mass, self._model.most_weight) / (self._model.noise * mass + 1e-300)
        return self.reweigh((scale * (owned @ points)) @ self.particles.T, rng)

    def reweigh(self, log_likelihoods: Floats, rng: np.random.Generator) -> Estimates:
        """Let each source vote for its particles (n_sources, n_particles), and resample."""
        if len(log_likelihoods):
            # A source that is too wide draws its particles in, as a measurement at its mean would.
            means, kappa, _ = self.mixture
            pull = np.maximum(1 / self._model.widest - kappa, 0)[:, None]
            votes = (
                log_likelihoods + pull * (means @ self.particles.T) + np.log(self.parts + 1e-300)
            )
            votes = np.exp(np.maximum(votes - votes.max(axis=1, keepdims=True), _NEVER))
            votes /= votes.sum(axis=1, keepdims=True)
            self._fit(votes)
            composite = votes.sum(axis=0)
            drawn = resampled(composite, len(composite), rng)
            self.particles, self._rotations = self.particles[drawn], self._rotations[drawn]
            self.parts = votes[:, drawn] / composite[drawn]
        means, kappa, _ = self.mixture
        (x, y, z), (a, b, c) = means.T, (self._scale * self._spins).T
        return Estimates(means, 1 / kappa, c - z * (a * x + b * y) / (x * x + y * y + 1e-4))

    def _fit(self, owned: Floats) -> None:
        """The M step of both mixtures."""
        total, mass = owned.sum() + 1e-300, owned.sum(axis=1) + 1e-300
        self.mixture = mixtures.fitted(self.particles, owned, self.mixture, self.dimension, total)
        self._spins = owned @ self._rotations / mass[:, None]
        squares = (owned * self._spin_distances(self._spins)).sum(axis=1)
        self._spin_variances = squares / (mass * self._axes.sum())

    def _spin_distances(self, spins: Floats) -> Floats:
        own = self._rotations
        squares = (spins**2).sum(axis=1)[:, None] + np.einsum("li,li->l", own, own)
        return np.maximum(squares - 2 * spins @ own.T, 0)

    def _turning(self, count: int, variance: float, rng: np.random.Generator) -> Floats:
        return math.sqrt(variance) * self._axes * rng.standard_normal((count, 3))
