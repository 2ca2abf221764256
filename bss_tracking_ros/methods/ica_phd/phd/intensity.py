"""The GM-PHD recursion with labels (Masnadi-Shirazi and Rao, III-A and III-B)."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers

_LIGHTEST = 1e-3  # a weight that is pruned
_SAME = 4.0  # the squared Mahalanobis distance within which Gaussians merge
_MOST = 64  # Gaussians


class Intensity(NamedTuple):
    """Weighted Gaussians of an azimuth and its rate. The weights sum to the expected talkers."""

    weights: Floats
    means: Floats  # (n, 2)
    covariances: Floats  # (n, 2, 2)
    labels: Integers

    def joined(self, other: "Intensity") -> "Intensity":
        """The sum of both."""
        return Intensity._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def predicted(self, motion: Floats, noise: Floats, survival: float) -> "Intensity":
        """Equations 28 to 30, without the births."""
        covariances = motion @ self.covariances @ motion.T + noise
        return Intensity(survival * self.weights, self.means @ motion.T, covariances, self.labels)

    def updated(
        self, heard: Floats, variances: Floats, detection: float, clutter: Floats
    ) -> "Intensity":
        """Equations 32 to 38: the Gaussians that were missed, and then each one for each azimuth.

        `clutter` is κ at each azimuth, divided by its amplitude's likelihood ratio (49).
        """
        column = self.covariances[:, :, 0]
        errors, totals = wrap(heard[:, None] - self.means[:, 0]), variances[:, None] + column[:, 0]
        weights = detection * self.weights * np.exp(-(errors**2) / (2 * totals))
        weights /= np.sqrt(math.tau * totals)
        weights /= clutter[:, None] + weights.sum(axis=1, keepdims=True) + 1e-300
        gains = column / totals[..., None]
        detected = Intensity(
            weights.ravel(),
            (self.means + gains * errors[..., None]).reshape(-1, 2),
            (self.covariances - gains[..., None] * column[:, None]).reshape(-1, 2, 2),
            np.tile(self.labels, len(heard)),
        )
        return self._replace(weights=(1 - detection) * self.weights).joined(detected)

    def reduced(self) -> "Intensity":
        """Pruned and merged, the heaviest first. A merger has its heaviest part's label."""
        order = np.argsort(-self.weights, kind="stable")[: np.sum(self.weights > _LIGHTEST)]
        weights, means, covariances, labels = (each[order] for each in self)
        precisions, left = np.linalg.inv(covariances), np.ones(len(order), bool)
        rows: list[tuple[float, Floats, Floats, int]] = []
        while left.any() and len(rows) < _MOST:
            first = left.argmax()
            apart = means - means[first]
            apart[:, 0] = wrap(apart[:, 0])
            near = left & (np.einsum("ni,nij,nj->n", apart, precisions, apart) <= _SAME)
            shares = weights[near] / (total := weights[near].sum())
            rest = apart[near] - (shift := shares @ apart[near])
            spread = np.tensordot(shares, covariances[near], 1) + (shares * rest.T) @ rest
            rows.append((total, means[first] + shift, spread, labels[first]))
            left &= ~near
        if not rows:
            return NOBODY
        merged = [np.array(each) for each in zip(*rows, strict=True)]
        order = np.argsort(-merged[0], kind="stable")
        return Intensity(*(each[order] for each in merged))


NOBODY = Intensity(np.zeros(0), np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0, int))
