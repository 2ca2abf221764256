"""Find new speakers in the measurements that no track explains."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.free_field import unaliased_limit

REFLECTION = 0.1  # of the loudest talker's evidence, which a birth needs beyond its threshold
CELLS = 180
NARROWEST, WIDEST = math.radians(8), 1.0  # a measurement's radius in the histogram
UNALIASED_SHARE = 0.1
BLOCK_LIMIT = 4.0  # the most that one block can add to a cell
# Rows of the histogram. All but the first are sums of a quantity times the weight.
WEIGHT, UNALIASED, ELEVATION, SPREAD = range(4)

_AZIMUTHS = wrap(np.linspace(0, math.tau, CELLS, endpoint=False))
_MEMORY = 0.2  # seconds
_LOWEST_ALIAS = 1000.0  # Hz


class Candidate(NamedTuple):
    """A peak of the histogram, with the mean elevation and spread of its measurements."""

    azimuth: float
    elevation: float
    spread: float
    height: float = 0.0  # above the `clutter`, which is the mean of all cells
    clutter: float = 0.0
    unaliased: float = 1.0  # the share of it that was heard below the aliasing frequency


class BirthHistogram:
    """A histogram over azimuth that decays.

    A peak counts only if part of it was heard below the array's aliasing frequency, where it cannot
    be the ghost of a talker elsewhere.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        self._alias_frequency = unaliased_limit(array, _LOWEST_ALIAS)
        self._cells, self._peaks = np.zeros((4, CELLS)), np.zeros((CELLS, 6))

    def add(
        self,
        elapsed: float,
        azimuth: Floats,
        elevation: Floats,
        spread: Floats,
        weight: Floats,
        frequency: Floats,
    ) -> None:
        """Decay by `elapsed` seconds, then add one block's measurements."""
        keep, limit = math.exp(-elapsed / _MEMORY), self._alias_frequency
        accumulate(azimuth, elevation, spread, weight, frequency, limit, keep, self._cells)

    def peaks(self, threshold: float) -> list[Candidate]:
        """The peaks that stand `threshold` above the mean of all cells, the highest first."""
        if not (count := find_peaks(self._cells, threshold, _AZIMUTHS, self._peaks)):
            return []
        found = map(Candidate._make, self._peaks[:count].tolist())
        return sorted(found, key=lambda candidate: -candidate.height)

    def forget(self) -> None:
        """Empty every cell."""
        self._cells[:] = 0

    def claim(self, candidate: Candidate) -> None:
        """Empty the cells that a new track now explains."""
        reach = 3 * candidate.spread + NARROWEST
        self._cells[:, np.abs(wrap(_AZIMUTHS - candidate.azimuth)) < reach] = 0


@kernel
def accumulate(
    azimuth: Floats,
    elevation: Floats,
    spread: Floats,
    weight: Floats,
    frequency: Floats,
    alias_frequency: float,
    keep: float,
    cells: Floats,
) -> None:
    """Decay `cells` (4, CELLS), and add each measurement as a parabola as wide as it is vague."""
    step = math.tau / CELLS
    fresh = np.zeros_like(cells)
    for i in range(len(azimuth)):
        radius = min(max(2 * spread[i], NARROWEST), WIDEST) / step
        centre, unaliased = azimuth[i] / step, frequency[i] < alias_frequency
        first, narrowness = math.ceil(centre - radius), 1 / radius
        cell = (first - 1) % CELLS
        for index in range(first, math.floor(centre + radius) + 1):
            height = weight[i] * (1 - ((index - centre) * narrowness) ** 2)
            cell = cell + 1 if cell < CELLS - 1 else 0
            fresh[WEIGHT, cell] += height
            fresh[UNALIASED, cell] += height * unaliased
            fresh[ELEVATION, cell] += height * elevation[i]
            fresh[SPREAD, cell] += height * spread[i]
    for cell in range(CELLS):
        # A speaker is heard again and again, where a click or a reflection has one loud block.
        scale = BLOCK_LIMIT / (BLOCK_LIMIT + fresh[WEIGHT, cell])
        alive = keep if cells[WEIGHT, cell] > 1e-9 else 0.0
        for row in range(len(cells)):
            cells[row, cell] = alive * cells[row, cell] + scale * fresh[row, cell]


@kernel
def find_peaks(cells: Floats, threshold: float, azimuths: Floats, peaks: Floats) -> int:
    """Fill rows of `peaks` with the fields of a `Candidate`, and return how many."""
    weights, count, mean = cells[WEIGHT], 0, 0.0
    for cell in range(CELLS):
        mean += weights[cell] / CELLS
    for cell in range(CELLS):
        weight, row = weights[cell], peaks[count]
        if (
            weight > threshold + mean
            and weights[cell - 1] <= weight > weights[cell + 1 - CELLS]
            and cells[UNALIASED, cell] >= UNALIASED_SHARE * weight
        ):
            row[0], row[1] = azimuths[cell], cells[ELEVATION, cell] / weight
            row[2], row[3] = cells[SPREAD, cell] / weight, weight - mean
            row[4], row[5] = mean, cells[UNALIASED, cell] / weight
            count += 1
    return count
