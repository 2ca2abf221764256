"""One particle filter of an azimuth and its rate (Pertilä, 3.1)."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.resampling import resampled

RATE_MEMORY = 3.0  # seconds in which a particle's rate decays

_DEGENERATE = 7  # a set is resampled once its effective size is below this part of it
_TAILS = 63  # the odd power of a uniform draw
_FINE = 256  # cells across the gate, for the median


class AzimuthParticles:
    """Azimuths count on past a full turn. The weights sum to 1."""

    def __init__(self, azimuths: Floats, rates: Floats) -> None:
        self.azimuths, self.rates = azimuths, rates
        self.weights = np.full(len(azimuths), 1 / len(azimuths))

    def predict(
        self, elapsed: float, sway: float, agility: float, rng: np.random.Generator
    ) -> None:
        """Equation 17. The azimuth strays by `sway` in a second, and the rate by `agility`."""
        keep = math.exp(-elapsed / RATE_MEMORY)
        travel = RATE_MEMORY * (1 - keep)
        steps = math.sqrt(travel) * sway, math.sqrt(travel) * agility
        move(self.azimuths, self.rates, travel, keep, rng.random((2, len(self.rates))), *steps)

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
        return bool(len(self.weights) * (self.weights @ self.weights) > _DEGENERATE)

    def drawn(self, count: int, rng: np.random.Generator) -> "AzimuthParticles":
        """A resampled set."""
        indexes = resampled(self.weights, count, rng)
        return AzimuthParticles(self.azimuths[indexes], self.rates[indexes])


@kernel
def move(
    azimuths: Floats,
    rates: Floats,
    travel: float,
    keep: float,
    draws: Floats,
    sway: float,
    agility: float,
) -> None:
    """The steps have those deviations. The rate's has long tails, since talkers turn at once."""
    for n in range(len(azimuths)):
        azimuths[n] += travel * rates[n] + math.sqrt(3) * sway * (2 * draws[0, n] - 1)
        rates[n] = (
            keep * rates[n] + math.sqrt(2 * _TAILS + 1) * agility * (2 * draws[1, n] - 1) ** _TAILS
        )


@kernel
def weigh(
    azimuths: Floats, likelihood: Floats, centre: float, gate: float, weights: Floats
) -> float:
    """Multiply `weights` by the interpolated `likelihood`, and return their sum before scaling."""
    cells, total, fresh = len(likelihood), 0.0, np.empty_like(weights)
    for n in range(len(azimuths)):
        turns = azimuths[n] / math.tau
        place = (turns - math.floor(turns)) * cells
        below = min(int(place), cells - 1)
        left, right = likelihood[below], likelihood[below + 1 if below + 1 < cells else 0]
        off = turns - centre / math.tau
        inside = abs(off - math.floor(off + 0.5)) * math.tau <= gate
        fresh[n] = inside * weights[n] * (left + (place - below) * (right - left))
        total += fresh[n]
    for n in range(len(azimuths) if total > 0 else 0):
        weights[n] = fresh[n] / total if fresh[n] > 1e-100 * total else 0.0
    return total


@kernel
def weighted_median(
    azimuths: Floats, weights: Floats, centre: float, gate: float
) -> tuple[float, float]:
    """And the variance. It is read from a histogram of the gate, whose ends take what is beyond."""
    cells, mean, square = np.zeros(_FINE), 0.0, 0.0
    for n in range(len(azimuths)):
        off = azimuths[n] - centre
        off -= math.tau * math.floor(off / math.tau + 0.5)
        cells[min(max(int((off / gate + 1) * _FINE / 2), 0), _FINE - 1)] += weights[n]
        mean, square = mean + weights[n] * off, square + weights[n] * off * off
    cell, left = 0, cells.sum() / 2
    while cell < _FINE - 1 and cells[cell] < left:
        left -= cells[cell]
        cell += 1
    return centre + gate * ((cell + left / cells[cell]) * 2 / _FINE - 1), max(square - mean**2, 0.0)
