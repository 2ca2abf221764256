"""The factorial wrapped Kalman filter: Traa's Algorithm 10, which for one source is Algorithm 9."""

import math
from collections.abc import Sequence

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import azimuths, on_circle
from bss_tracking_ros.methods.phase_ransac.tracking.model import Estimates, Model, coalescing


class WrappedKalman:
    """A `Filter` of each source's azimuth and its rate."""

    dimension = mixtures.CIRCLE
    refine = staticmethod(mixtures.step_wrapped_gaussians)

    def __init__(self, model: Model) -> None:
        self._model = model
        self._states = np.zeros((0, 2))  # each source's azimuth and rate
        self._covariances = np.zeros((0, 2, 2))
        self._shares = np.zeros(0)
        self._innovations: Floats = np.zeros((0, 0))

    def arrange(self, kept: Sequence[int], directions: Floats, variances: Floats) -> None:
        """Keep the sources in `kept`, and add new ones at rest, each with an equal share."""
        new_covariances, rows = np.zeros((len(variances), 2, 2)), list(kept)
        new_covariances[:, 0, 0] = variances
        new_covariances[:, 1, 1] = self._model.initial_rate_variance
        self._states = np.vstack([self._states[rows], np.outer(azimuths(directions), (1, 0))])
        self._covariances = np.vstack([self._covariances[rows], new_covariances])
        equal = np.full(len(new_covariances), 1 / max(len(self._states), 1))
        self._shares = np.append(self._shares[rows], equal)

    def predict(self, elapsed: float, rng: np.random.Generator) -> None:
        """Advance at a decaying rate, cap the variances, and add the jitter of 4.1.8."""
        model = self._model
        decay = math.exp(-elapsed / model.rate_memory)
        transition = np.array([[1, min(elapsed, model.rate_memory)], [0, decay]])
        noise = np.diag([model.drift * elapsed, model.agility * transition[0, 1]])
        self._states = self._states @ transition.T
        self._covariances = transition @ self._covariances @ transition.T + noise
        excess = np.maximum(self._covariances[:, 0, 0] / model.max_variance, 1)
        self._covariances[:, 0] /= excess[:, None]
        self._covariances[:, 1, 0] /= excess
        if model.jitter and (near := coalescing(on_circle(self._states[:, 0]))).any():
            deviation = math.sqrt(min(model.jitter * elapsed, model.max_variance))
            self._states[near, 0] += rng.normal(0, deviation, near.sum())
        self._states[:, 0] = wrap(self._states[:, 0])

    def associate(self, points: Floats) -> Floats:
        """The posteriors η, summed over each measurement's copies."""
        model = self._model
        shares = np.maximum(self._shares, model.min_share / max(len(self._shares), 1))
        responsibilities, self._innovations = share_copies(
            azimuths(points), self._states[:, 0].copy(), self._covariances[:, 0, 0] + model.noise,
            shares / shares.sum() * (1 - model.clutter), model.clutter / math.tau, model.gate,
        )  # fmt: skip
        return responsibilities

    def correct(
        self, points: Floats, responsibilities: Floats, rng: np.random.Generator
    ) -> Estimates:
        """One Kalman update for each source, from its composite innovation g."""
        model, mass = self._model, responsibilities.sum(axis=1)
        composite = (responsibilities * self._innovations).sum(axis=1) / (mass + 1e-300)
        weight, column = np.minimum(mass, model.max_weight), self._covariances[:, :, 0]
        gain = column * (weight / (weight * column[:, 0] + model.noise))[:, None]
        self._states += gain * composite[:, None]
        self._covariances = self._covariances - gain[:, :, None] * column[:, None]
        if total := mass.sum():
            self._shares = mass / total
        azimuth, rate = self._states.T
        return Estimates(on_circle(azimuth), self._covariances[:, 0, 0].copy(), rate.copy())


@kernel
def share_copies(
    measured: Floats, means: Floats, variances: Floats, shares: Floats, clutter: float, gate: float
) -> tuple[Floats, Floats]:
    """The posteriors and the mean innovations, both (n_sources, n_measurements).

    Both are taken over the three nearest copies of each `measured` azimuth, a turn apart.
    """
    responsibilities = np.zeros((len(means), len(measured)))
    innovations = np.zeros((len(means), len(measured)))
    for m in range(len(measured)):
        total = clutter + 1e-300
        for j in range(len(means)):
            nearest = measured[m] - means[j]
            nearest -= math.tau * math.floor(nearest / math.tau + 0.5)
            if abs(nearest) > gate:
                continue
            for turn in range(-1, 2):
                error = nearest + math.tau * turn
                density = math.exp(-(error**2) / (2 * variances[j]))
                responsibilities[j, m] += density
                innovations[j, m] += density * error
            innovations[j, m] /= responsibilities[j, m] + 1e-300
            responsibilities[j, m] *= shares[j] / math.sqrt(math.tau * variances[j])
            total += responsibilities[j, m]
        for j in range(len(means)):
            responsibilities[j, m] /= total
    return responsibilities, innovations
