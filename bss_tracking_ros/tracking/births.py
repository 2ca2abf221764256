"""Find new speakers in the measurements that no track explains."""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.compiled import kernel
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.grid import safe_frequency
from bss_tracking_ros.core.types import Floats

CELLS = 180
NARROWEST, WIDEST = math.radians(8), 1.0  # a measurement's radius in the histogram
BLOCK_LIMIT = 4.0  # the most that one block can add to a cell
# Rows of the histogram. All but the first are sums of a quantity times the weight.
WEIGHT, UNALIASED, ELEVATION, SPREAD = range(4)

_AZIMUTHS = wrap(np.linspace(0, math.tau, CELLS, endpoint=False))
_MEMORY = 0.2  # seconds
_UNALIASED_SHARE = 0.1
_LOWEST_ALIAS = 1000.0  # Hz


class Candidate(NamedTuple):
    """A peak of the histogram, with the mean elevation and spread of its measurements."""

    azimuth: float
    elevation: float
    spread: float


class BirthHistogram:
    """A histogram over azimuth that decays.

    A peak counts only if part of it was heard below the array's aliasing frequency, where it cannot
    be the ghost of a talker elsewhere.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        self._alias_frequency = safe_frequency(array, _LOWEST_ALIAS)
        self._cells = np.zeros((4, CELLS))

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
        unaliased, keep = frequency < self._alias_frequency, math.exp(-elapsed / _MEMORY)
        accumulate(azimuth, elevation, spread, weight, unaliased, keep, self._cells)

    def peaks(self, threshold: float) -> list[Candidate]:
        """The peaks that stand `threshold` above the mean of all cells, the highest first."""
        weight, unaliased, elevation, spread = self._cells
        if weight.max() <= threshold:
            return []
        high = weight > threshold + weight.mean()
        peak = (weight >= np.roll(weight, 1)) & (weight > np.roll(weight, -1))
        real = unaliased >= _UNALIASED_SHARE * weight
        return [
            Candidate(float(_AZIMUTHS[c]), *(float(r[c] / weight[c]) for r in (elevation, spread)))
            for c in sorted(np.flatnonzero(high & peak & real), key=lambda cell: -weight[cell])
        ]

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
    unaliased: np.ndarray,
    keep: float,
    cells: Floats,
) -> None:
    """Decay `cells` (4, CELLS), and add each measurement as a parabola as wide as it is vague."""
    step = math.tau / CELLS
    fresh = np.zeros_like(cells)
    for i in range(len(azimuth)):
        radius = min(max(2 * spread[i], NARROWEST), WIDEST) / step
        centre = azimuth[i] / step
        for index in range(math.ceil(centre - radius), math.floor(centre + radius) + 1):
            height = weight[i] * (1 - ((index - centre) / radius) ** 2)
            cell = index % CELLS
            fresh[WEIGHT, cell] += height
            fresh[UNALIASED, cell] += height * unaliased[i]
            fresh[ELEVATION, cell] += height * elevation[i]
            fresh[SPREAD, cell] += height * spread[i]
    for cell in range(CELLS):
        # A speaker is heard again and again, where a click or a reflection has one loud block.
        scale = BLOCK_LIMIT / (BLOCK_LIMIT + fresh[WEIGHT, cell])
        alive = keep if cells[WEIGHT, cell] > 1e-9 else 0.0
        for row in range(len(cells)):
            cells[row, cell] = alive * cells[row, cell] + scale * fresh[row, cell]
