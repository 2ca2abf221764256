"""The GM-PHD recursion with labels (Masnadi-Shirazi and Rao, III-A and III-B)."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers

_PRUNING_WEIGHT = 1e-3  # a Gaussian with no more weight is pruned
_MERGING_DISTANCE = 4.0  # the squared Mahalanobis distance within which Gaussians merge
_MAX_GAUSSIANS = 64  # the most Gaussians that are kept


class Intensity(NamedTuple):
    """Weighted Gaussians of an azimuth and its rate. The weights sum to the expected talkers."""

    weights: Floats  # (n,)
    means: Floats  # (n, 2), in radians and rad/s
    covariances: Floats  # (n, 2, 2)
    labels: Integers  # (n,)

    def joined(self, other: "Intensity") -> "Intensity":
        """The sum of this intensity and `other`."""
        return Intensity._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def predicted(self, transition: Floats, noise: Floats, survival: float) -> "Intensity":
        """The prediction (28 to 30), without the births."""
        covariances = transition @ self.covariances @ transition.T + noise
        return Intensity(
            survival * self.weights, self.means @ transition.T, covariances, self.labels
        )

    def updated(
        self, measured: Floats, variances: Floats, detection: float, clutter: Floats
    ) -> "Intensity":
        """The update (32 to 38): the missed Gaussians, then a copy of all for each `measured` one.

        `clutter` is κ at each azimuth, divided by its amplitude's likelihood ratio (49).
        """
        column = self.covariances[:, :, 0]
        innovations = wrap(measured[:, None] - self.means[:, 0])
        innovation_variances = variances[:, None] + column[:, 0]
        weights = detection * self.weights * np.exp(-(innovations**2) / (2 * innovation_variances))
        weights /= np.sqrt(math.tau * innovation_variances)
        weights /= clutter[:, None] + weights.sum(axis=1, keepdims=True) + 1e-300
        gains = column / innovation_variances[..., None]
        detected = Intensity(
            weights.ravel(),
            (self.means + gains * innovations[..., None]).reshape(-1, 2),
            (self.covariances - gains[..., None] * column[:, None]).reshape(-1, 2, 2),
            np.tile(self.labels, len(measured)),
        )
        return self._replace(weights=(1 - detection) * self.weights).joined(detected)

    def reduced(self) -> "Intensity":
        """The pruned and merged intensity, with the heaviest Gaussian first.

        A merged Gaussian has the label of its heaviest part.
        """
        order = np.argsort(-self.weights, kind="stable")[: np.sum(self.weights > _PRUNING_WEIGHT)]
        weights, means, covariances, labels = (each[order] for each in self)
        precisions, unmerged = np.linalg.inv(covariances), np.ones(len(order), bool)
        gaussians: list[tuple[float, Floats, Floats, int]] = []
        while unmerged.any() and len(gaussians) < _MAX_GAUSSIANS:
            heaviest = unmerged.argmax()
            offsets = means - means[heaviest]
            offsets[:, 0] = wrap(offsets[:, 0])
            distances = np.einsum("ni,nij,nj->n", offsets, precisions, offsets)
            near = unmerged & (distances <= _MERGING_DISTANCE)
            shares = weights[near] / (total := weights[near].sum())
            residuals = offsets[near] - (shift := shares @ offsets[near])
            covariance = (
                np.tensordot(shares, covariances[near], 1) + (shares * residuals.T) @ residuals
            )
            gaussians.append((total, means[heaviest] + shift, covariance, labels[heaviest]))
            unmerged &= ~near
        if not gaussians:
            return EMPTY_INTENSITY
        merged = Intensity(*map(np.array, zip(*gaussians, strict=True)))
        order = np.argsort(-merged.weights, kind="stable")
        return Intensity._make(each[order] for each in merged)


EMPTY_INTENSITY = Intensity(np.zeros(0), np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0, int))
