"""One source of the PMHT: its state, and the covariance of its measurements."""

import math
from dataclasses import dataclass, field

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.floor_plan import Elevations, Place
from bss_tracking_ros.tracking.presence import Presence

FRAMES = 30  # L
_EYE = np.eye(2)
_EXPECTED = 30.0  # bins that the geometry's own covariance is worth
_NARROWEST, _WIDEST = 0.15, 3.0  # times that covariance's variances


@dataclass(eq=False)
class Source(Presence):
    """Equation numbers are those of Taseska and Habets."""

    state: Floats
    scatter: Floats  # Σ
    elevations: Elevations
    moments: Floats = field(default_factory=lambda: np.zeros((FRAMES, 6)))  # the newest first
    prediction: float = 0.0  # P's diagonal
    missed: float = 0.0  # frames since the last update

    @property
    def place(self) -> Place:
        """The state."""
        return float(self.state[0]), float(self.state[1])

    @property
    def spread(self) -> Floats:
        """Σ + P, with which measurements are associated (41)."""
        return self.scatter + self.prediction * _EYE

    def remember(self, offsets: Floats, weights: Floats) -> None:
        """Keep a frame's measurements, given as `offsets` (n, 2) from the state."""
        self.moments[1:] = self.moments[:-1]
        self.moments[0] = moments(self.state, offsets, weights)

    def estimate_scatter(self, expected: Floats) -> None:
        """Equations 35 and 36, drawn towards the `expected` covariance and kept near it."""
        self.scatter = bounded_scatter(self.moments.sum(axis=0), expected)

    def update(self, offsets: Floats, association: Floats) -> None:
        """Equations 31 to 33: a Kalman step from the weighted mean of all measurements."""
        count = float(association.sum())
        x, y = (association @ offsets / count).tolist()
        (xx, xy), (_, yy) = (self.prediction * _EYE + self.scatter / count).tolist()
        gain = self.prediction / (xx * yy - xy * xy)
        self.state = self.state + gain * np.array([yy * x - xy * y, xx * y - xy * x])
        self.missed = 0.0


@kernel
def moments(state: Floats, offsets: Floats, weights: Floats) -> Floats:
    """The weighted sums of 1, x, y, x², xy and y²."""
    total = sx = sy = xx = xy = yy = 0.0
    for k, weight in enumerate(weights):
        x, y = state[0] + offsets[k, 0], state[1] + offsets[k, 1]
        total, sx, sy = total + weight, sx + weight * x, sy + weight * y
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    return np.array([total, sx, sy, xx, xy, yy])


@kernel
def bounded_scatter(sums: Floats, expected: Floats) -> Floats:
    """The covariance from `moments`, with its eigenvalues relative to `expected` kept in bounds."""
    total, sx, sy, xx, xy, yy = sums
    total += 1e-12
    cross = xy - sx * sy / total
    scatter = np.array([[xx - sx * sx / total, cross], [cross, yy - sy * sy / total]])
    scatter = (scatter + _EXPECTED * expected) / (total + _EXPECTED)
    a, b, c = expected[0, 0], expected[0, 1], expected[1, 1]
    mean = (c * scatter[0, 0] - 2 * b * scatter[0, 1] + a * scatter[1, 1]) / (a * c - b * b) / 2
    product = (scatter[0, 0] * scatter[1, 1] - scatter[0, 1] ** 2) / (a * c - b * b)
    half = math.sqrt(max(mean * mean - product, 1e-12))
    low, high = [min(max(mean + side * half, _NARROWEST), _WIDEST) for side in (-1, 1)]
    # Any function of two eigenvalues is a line through them.
    return low * expected + (high - low) / (2 * half) * (scatter - (mean - half) * expected)
