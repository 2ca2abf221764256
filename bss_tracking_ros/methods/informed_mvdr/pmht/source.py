"""One source of the PMHT: its state, and the covariance of its measurements."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.floor_plan import Elevations, Place
from bss_tracking_ros.tracking.presence import Presence

HISTORY_FRAMES = 30  # the paper's L: the frames from which the measurement covariance is estimated
_PRIOR_WEIGHT = 30.0  # the covariance that the geometry predicts counts as this many bins
_MIN_VARIANCE_RATIO = 0.15  # along any axis, the least estimated variance over the predicted one
_MAX_VARIANCE_RATIO = 3.0  # along any axis, the largest estimated variance over the predicted one
_EYE = np.eye(2)


class Moments(NamedTuple):
    """The weighted sums of 1, x, y, x², xy and y² over some measurements."""

    weight: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


class _MomentHistory:
    """The `Moments` of the last `HISTORY_FRAMES` frames."""

    def __init__(self) -> None:
        self._newest_first = np.zeros((HISTORY_FRAMES, len(Moments._fields)))

    def add(self, moments: Moments) -> None:
        self._newest_first[1:] = self._newest_first[:-1]
        self._newest_first[0] = moments

    def total(self) -> Moments:
        return Moments(*self._newest_first.sum(axis=0).tolist())


@dataclass(eq=False)
class Source(Presence):
    """A tracked talker. Equation numbers and symbols are those of Taseska and Habets."""

    state: Floats  # (2,): the place, as `spaces` defines it
    measurement_covariance: Floats  # (2, 2): Σ
    elevations: Elevations
    prediction_variance: float = 0.0  # the prediction's covariance P is this times the identity
    frames_since_update: float = 0.0
    _history: _MomentHistory = field(default_factory=_MomentHistory)

    @property
    def place(self) -> Place:
        """The state, as the roster and the floor plan take it."""
        return float(self.state[0]), float(self.state[1])

    @property
    def innovation_covariance(self) -> Floats:
        """Σ + P, with which measurements are associated (41)."""
        return self.measurement_covariance + self.prediction_variance * _EYE

    def add_measurements(self, offsets: Floats, weights: Floats) -> None:
        """Keep a frame's measurements, given as `offsets` (n, 2) from the state."""
        self._history.add(weighted_moments(self.state, offsets, weights))

    def estimate_measurement_covariance(self, prior: Floats) -> None:
        """Equations 35 and 36, drawn towards the `prior` covariance and kept near it."""
        self.measurement_covariance = bounded_covariance(self._history.total(), prior)

    def update(self, offsets: Floats, association: Floats) -> None:
        """Equations 31 to 33: a Kalman step from the weighted mean of all measurements."""
        count = float(association.sum())
        x, y = (association @ offsets / count).tolist()
        covariance = self.prediction_variance * _EYE + self.measurement_covariance / count
        (xx, xy), (_, yy) = covariance.tolist()
        gain = self.prediction_variance / (xx * yy - xy * xy)
        self.state = self.state + gain * np.array([yy * x - xy * y, xx * y - xy * x])
        self.frames_since_update = 0.0


def stack_gaussians(sources: list[Source]) -> tuple[Floats, Floats]:
    """The sources' states (n_sources, 2) and innovation covariances (n_sources, 2, 2)."""
    states = np.array([source.state for source in sources]).reshape(-1, 2)
    covariances = np.array([source.innovation_covariance for source in sources]).reshape(-1, 2, 2)
    return states, covariances


@kernel
def weighted_moments(state: Floats, offsets: Floats, weights: Floats) -> Moments:
    """The moments of the places `state` + `offsets` (n, 2)."""
    total = sx = sy = xx = xy = yy = 0.0
    for k, weight in enumerate(weights):
        x, y = state[0] + offsets[k, 0], state[1] + offsets[k, 1]
        total, sx, sy = total + weight, sx + weight * x, sy + weight * y
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    return Moments(total, sx, sy, xx, xy, yy)


@kernel
def bounded_covariance(sums: Moments, prior: Floats) -> Floats:
    """The sample covariance (2, 2), shrunk towards `prior`.

    Its generalized eigenvalues with respect to `prior` are then clipped to the variance ratios.
    """
    total = sums.weight + 1e-12
    xx = sums.xx - sums.x * sums.x / total
    xy = sums.xy - sums.x * sums.y / total
    yy = sums.yy - sums.y * sums.y / total
    shrunk = (np.array([[xx, xy], [xy, yy]]) + _PRIOR_WEIGHT * prior) / (total + _PRIOR_WEIGHT)
    # The two eigenvalues are `mean` ± `half_gap`.
    a, b, c = prior[0, 0], prior[0, 1], prior[1, 1]
    mean = (c * shrunk[0, 0] - 2 * b * shrunk[0, 1] + a * shrunk[1, 1]) / (a * c - b * b) / 2
    product = (shrunk[0, 0] * shrunk[1, 1] - shrunk[0, 1] ** 2) / (a * c - b * b)
    half_gap = math.sqrt(max(mean * mean - product, 1e-12))
    low = min(max(mean - half_gap, _MIN_VARIANCE_RATIO), _MAX_VARIANCE_RATIO)
    high = min(max(mean + half_gap, _MIN_VARIANCE_RATIO), _MAX_VARIANCE_RATIO)
    # A linear map takes the two eigenvalues to their clipped values, so no eigenvector is needed.
    return low * prior + (high - low) / (2 * half_gap) * (shrunk - (mean - half_gap) * prior)
