"""What the filters assume, and what a tracker needs of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import Mixture
from bss_tracking_ros.tracking.bearing import Bearing

COALESCENCE = math.pi / 10  # radians; sources this near each other get the jitter (4.1.8)


@dataclass(frozen=True)
class Model:
    """The motion and measurement model. Variances are in rad² per axis; a κ is the inverse of one.

    The defaults add nothing to the thesis's model.
    """

    drift: float  # the process noise: the variance that a direction gains per second
    agility: float  # the variance that its rate gains per second
    noise: float  # the variance of a measurement of weight 1
    initial_rate_variance: float = 0.0  # the variance of a new source's rate
    gate: float = math.pi  # radians; a measurement further from a source does not correct it
    jitter: float = 0.0  # the variance per second of random steps that part coalescing sources
    clutter: float = 0.0  # the share of measurements that come from anywhere
    max_weight: float = math.inf  # caps the total weight of a source's measurements in a step
    rate_memory: float = math.inf  # the time constant at which a rate decays, in seconds
    min_share: float = 0.1  # a wrapped Gaussian's least share, over an equal one (4.4.2)
    # A source's rate about a horizontal axis, relative to the vertical one.
    elevation_mobility: float = 1.0
    max_variance: float = math.inf  # the variance at which a silent source stops spreading


class Source(Bearing):
    """What track management knows of a filter's source."""

    @property
    def place(self) -> tuple[float, float]:
        """The azimuth and the elevation."""
        return self.azimuth, self.elevation


class Estimates(NamedTuple):
    """A filter's estimates of its n sources."""

    directions: Floats  # (n, 3)
    variances: Floats  # (n,), rad²
    rates: Floats  # (n,), of the azimuth, in rad/s


class Filter(Protocol):
    """A filter of several sources' directions.

    Its measurements, the `points`, are unit vectors (n, 3) in the fixed frame.
    """

    dimension: int  # `CIRCLE` or `SPHERE`

    def refine(self, points: Floats, weight: Floats, mixture: Mixture) -> Mixture:
        """One round of EM for the kind of mixture that this filter keeps."""

    def arrange(self, kept: Sequence[int], directions: Floats, variances: Floats) -> None:
        """Keep the sources with these indexes, and add new ones after them."""

    def predict(self, elapsed: float, rng: np.random.Generator) -> None:
        """Advance the sources by `elapsed` seconds."""

    def associate(self, points: Floats) -> Floats:
        """The probability (n_sources, n) that each measurement is each source's."""

    def correct(
        self, points: Floats, responsibilities: Floats, rng: np.random.Generator
    ) -> Estimates:
        """Update from the weight (n_sources, n) that each source has of each measurement."""


def coalescing(directions: Floats) -> np.ndarray:
    """Which of the sources (n, 3) are about to coalesce with another."""
    return (directions @ directions.T > math.cos(COALESCENCE)).sum(axis=1) > 1
