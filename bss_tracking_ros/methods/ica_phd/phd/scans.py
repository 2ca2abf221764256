"""A few detections at a time, which a PHD filter needs, from any localizer's measurements."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_tracking_ros.core.types import BLOCK, RATE, Floats, Measurements
from bss_tracking_ros.methods.ica_phd import detections
from bss_tracking_ros.methods.ica_phd.infomax import INTERVAL, SCAN
from bss_tracking_ros.tracking import association

_BLOCKS = 5  # whose measurements make a scan
_CELLS, _WIDTH = 360, 5.0  # of the histogram, and its kernel's deviation in cells
_CLUTTER, _FLOOR = 0.4, 5.0  # its amplitude over the root of the weight, and what is added to that


class Scan(NamedTuple):
    """Detections in the fixed frame."""

    azimuth: Floats
    elevation: Floats
    amplitude: Floats
    age: float  # seconds from the middle of what was heard to the block's end


class Scans:
    """Passes on a localizer's own scans. From any other it takes the peaks of a histogram."""

    def __init__(self) -> None:
        self._sums, self._total, self._blocks = np.zeros((2, _CELLS)), 0.0, 0

    def add(self, measurements: Measurements, azimuth: Floats, elevation: Floats) -> Scan | None:
        """The scan that a block completes. The angles are its measurements', in the fixed frame."""
        if SCAN in measurements.block_extra:
            if not measurements.block_extra[SCAN].any():
                return None
            amplitude = detections.as_amplitude(measurements.weight.astype(float))
            return Scan(azimuth, elevation, amplitude, INTERVAL)
        weight = association.in_azimuth(measurements, elevation)[1] * association.evidence_gain(
            measurements
        )
        cells = np.rint(azimuth * _CELLS / math.tau).astype(int) % _CELLS
        self._sums += [np.bincount(cells, each, _CELLS) for each in (weight, weight * elevation)]
        self._total += weight.sum()
        self._blocks += 1
        if self._blocks < _BLOCKS:
            return None
        mass, height = gaussian_filter1d(self._sums, _WIDTH, mode="wrap") * _WIDTH * math.tau**0.5
        found, amplitude = detections.peaks(
            mass / (_CLUTTER * math.sqrt(self._total + _FLOOR)), True
        )
        self._sums, self._total, self._blocks = np.zeros((2, _CELLS)), 0.0, 0
        return Scan(
            found * math.tau / _CELLS,
            height[found] / mass[found],
            amplitude,
            _BLOCKS / 2 * BLOCK / RATE,
        )
