"""One particle filter of an azimuth and its rate (Pertilä, 3.1)."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.resampling import resampled

_RATE_MEMORY = 3.0  # the time constant at which a particle's rate decays, in seconds
_RESAMPLING_RATIO = 7  # a set is resampled once it has this many times its effective size
_TAIL_EXPONENT = 63  # a uniform draw is raised to this odd power, for long tails in a rate's steps
_MEDIAN_CELLS = 256  # the cells across the gate in the histogram that gives the median


class AzimuthParticles:
    """Particles of an azimuth in radians, which is not wrapped, and its rate in rad/s.

    The weights sum to 1.
    """

    def __init__(self, azimuths: Floats, rates: Floats) -> None:
        self.azimuths, self.rates = azimuths, rates
        self.weights = np.full(len(azimuths), 1 / len(azimuths))

    def predict(
        self, elapsed: float, drift: float, agility: float, rng: np.random.Generator
    ) -> None:
        """Move the particles on by `elapsed` seconds (17).

        `drift` and `agility` are the standard deviations that the azimuth and the rate gain in a
        second.
        """
        decay = math.exp(-elapsed / _RATE_MEMORY)
        travel = _RATE_MEMORY * (1 - decay)
        steps = math.sqrt(travel) * drift, math.sqrt(travel) * agility
        move(self.azimuths, self.rates, travel, decay, rng.random((2, len(self.rates))), *steps)

    def correct(self, likelihood: Floats, centre: float, gate: float) -> float:
        """Weigh by a likelihood of evenly spread azimuths, and return its mean (20).

        A particle further than `gate` from `centre` loses its weight, unless all would.
        """
        return weigh(self.azimuths, likelihood, centre, gate, self.weights)

    def estimate(self, centre: float, gate: float) -> tuple[float, float, float]:
        """The azimuths' weighted median and variance, and the mean rate."""
        median, variance = weighted_median(self.azimuths, self.weights, centre, gate)
        return median, variance, float(self.weights @ self.rates)

    @property
    def degenerate(self) -> bool:
        """Whether few particles have all the weight."""
        return bool(len(self.weights) * (self.weights @ self.weights) > _RESAMPLING_RATIO)

    def resample(self, count: int, rng: np.random.Generator) -> "AzimuthParticles":
        """A resampled set of `count` particles with equal weights."""
        indexes = resampled(self.weights, count, rng)
        return AzimuthParticles(self.azimuths[indexes], self.rates[indexes])


@kernel
def move(
    azimuths: Floats,
    rates: Floats,
    travel: float,
    decay: float,
    draws: Floats,
    drift: float,
    agility: float,
) -> None:
    """Advance the particles in place, with random steps from uniform `draws` (2, n).

    `drift` and `agility` are the steps' standard deviations. The rate's steps have long tails,
    since talkers turn abruptly.
    """
    for n in range(len(azimuths)):
        azimuths[n] += travel * rates[n] + math.sqrt(3) * drift * (2 * draws[0, n] - 1)
        rates[n] = (
            decay * rates[n]
            + math.sqrt(2 * _TAIL_EXPONENT + 1) * agility * (2 * draws[1, n] - 1) ** _TAIL_EXPONENT
        )


@kernel
def weigh(
    azimuths: Floats, likelihood: Floats, centre: float, gate: float, weights: Floats
) -> float:
    """Multiply `weights` by the interpolated `likelihood`, and return their sum before scaling."""
    cells, total, updated = len(likelihood), 0.0, np.empty_like(weights)
    for n in range(len(azimuths)):
        turns = azimuths[n] / math.tau
        position = (turns - math.floor(turns)) * cells
        below = min(int(position), cells - 1)
        left, right = likelihood[below], likelihood[below + 1 if below + 1 < cells else 0]
        offset = turns - centre / math.tau
        inside = abs(offset - math.floor(offset + 0.5)) * math.tau <= gate
        updated[n] = inside * weights[n] * (left + (position - below) * (right - left))
        total += updated[n]
    for n in range(len(azimuths) if total > 0 else 0):
        weights[n] = updated[n] / total if updated[n] > 1e-100 * total else 0.0
    return total


@kernel
def weighted_median(
    azimuths: Floats, weights: Floats, centre: float, gate: float
) -> tuple[float, float]:
    """The weighted median and variance of the azimuths.

    The median is read from a histogram of the gate, whose end cells take what lies beyond it.
    """
    cells, mean, square = np.zeros(_MEDIAN_CELLS), 0.0, 0.0
    for n in range(len(azimuths)):
        offset = azimuths[n] - centre
        offset -= math.tau * math.floor(offset / math.tau + 0.5)
        cells[min(max(int((offset / gate + 1) * _MEDIAN_CELLS / 2), 0), _MEDIAN_CELLS - 1)] += (
            weights[n]
        )
        mean, square = mean + weights[n] * offset, square + weights[n] * offset * offset
    cell, remaining = 0, cells.sum() / 2
    while cell < _MEDIAN_CELLS - 1 and cells[cell] < remaining:
        remaining -= cells[cell]
        cell += 1
    return centre + gate * ((cell + remaining / cells[cell]) * 2 / _MEDIAN_CELLS - 1), max(
        square - mean**2, 0.0
    )
