"""What the filters assume, and what a tracker needs of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import Mixture
from bss_tracking_ros.tracking.bearing import Bearing

COALESCENCE = math.pi / 10  # sources this near get the jitter


@dataclass(frozen=True)
class Model:
    """Variances are in rad², for each axis. A κ is the inverse of one.

    The defaults add nothing to the thesis's model.
    """

    drift: float  # of a direction, per second
    agility: float  # of its rate, per second
    noise: float  # of a measurement of weight 1
    first_rate: float = 0.0  # the variance of a new source's rate
    gate: float = math.pi  # a measurement further from a source is not its own
    jitter: float = 0.0  # per second, of sources that are about to coalesce
    clutter: float = 0.0  # the share of measurements that come from anywhere
    most_weight: float = math.inf  # that one step's measurements have together
    rate_memory: float = math.inf  # seconds in which a rate decays
    least_share: float = 0.1  # of an equal one, for a wrapped Gaussian (4.4.2)
    climb: float = 1.0  # how fast a source turns about a level axis, as a share of the upright one
    widest: float = math.inf  # the variance at which a silent source stops spreading


class Source(Bearing):
    """What track management knows of a filter's source."""

    @property
    def place(self) -> tuple[float, float]:
        """The azimuth and the elevation."""
        return self.azimuth, self.elevation


class Estimates(NamedTuple):
    """One row for each source."""

    directions: Floats  # (n, 3)
    variances: Floats
    rates: Floats  # of the azimuth


class Filter(Protocol):
    """Several sources' directions. Measurements are unit vectors (n, 3) in the fixed frame."""

    dimension: int

    def refine(self, points: Floats, weight: Floats, mixture: Mixture) -> Mixture:
        """One round of EM for the kind of mixture that this filter keeps."""

    def arrange(self, kept: Sequence[int], directions: Floats, variances: Floats) -> None:
        """Keep the sources with these indexes, and add new ones after them."""

    def predict(self, elapsed: float, rng: np.random.Generator) -> None:
        """Move on by `elapsed` seconds."""

    def associate(self, points: Floats) -> Floats:
        """The probability (n_sources, n) that each measurement is each source's."""

    def correct(self, points: Floats, owned: Floats, rng: np.random.Generator) -> Estimates:
        """Update from the weight (n_sources, n) that each source has of each measurement."""


def crowded(directions: Floats) -> np.ndarray:
    """Which of the sources (n, 3) are about to coalesce with another."""
    return (directions @ directions.T > math.cos(COALESCENCE)).sum(axis=1) > 1
