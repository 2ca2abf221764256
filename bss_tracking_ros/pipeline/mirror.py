"""Keep talkers on their side when the live microphones have become a line."""

import math
from dataclasses import replace

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers, Measurements
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.dsp.response import Ambiguity

_CELLS = 36
KEEP = 0.995  # of what was heard before, per block with sound


class Sides:
    """Remembers from which azimuths and elevations sound has come.

    A line reports a talker behind it at their mirror image, which a tracker that was built for the
    whole array would take for somebody else. `whole` is the ambiguity of all microphones.
    """

    def __init__(self, whole: Ambiguity) -> None:
        self._hears_all_around = not whole.is_line
        self._histogram = np.zeros(_CELLS)
        self._cosine_sum = self._weight_sum = 0.0  # for the mean cosine of the elevations

    def resolve(self, measurements: Measurements, live: Ambiguity) -> Measurements:
        """The `live` microphones' measurements, each on the side where more has been heard."""
        if not (self._hears_all_around and len(measurements.weight)):
            return measurements
        if live.is_line:
            measurements = self._unfolded(measurements, live.axes[0])
        else:
            cosines, weights = elevation_sums(measurements.elevation, measurements.weight)
            self._cosine_sum = KEEP * self._cosine_sum + cosines
            self._weight_sum = KEEP * self._weight_sum + weights
        note_sides(measurements.azimuth, measurements.weight, self._histogram)
        return measurements

    def _unfolded(self, measurements: Measurements, axis: Floats) -> Measurements:
        along, azimuth = math.atan2(axis[1], axis[0]), measurements.azimuth
        # A line hears only the angle from its axis, of which a talker's height is a part.
        usual_cosine = (self._cosine_sum + 1) / (self._weight_sum + 1)
        cosine = np.cos(azimuth - along) * np.cos(measurements.elevation) / usual_cosine
        aside = np.copysign(np.arccos(cosine.clip(-1, 1)), np.sin(azimuth - along))
        reported, mirrored = wrap(along + aside), wrap(along - aside)
        near = self._histogram + np.roll(self._histogram, 1) + np.roll(self._histogram, -1)
        behind = near[_cell(mirrored)] > near[_cell(reported)]
        azimuth = np.where(behind, mirrored, reported).astype(np.float32)
        # What lies beyond the axis would pile up on it, and become a speaker.
        weight = measurements.weight * (np.abs(cosine) < 1)
        return replace(measurements, azimuth=azimuth, weight=weight)


@kernel
def elevation_sums(elevation: Floats, weight: Floats) -> tuple[float, float]:
    """The weighted sum of the elevations' cosines, and the sum of the weights."""
    cosines = weights = 0.0
    for i in range(len(weight)):
        cosines += weight[i] * np.cos(elevation[i])
        weights += weight[i]
    return cosines, weights


@kernel
def note_sides(azimuth: Floats, weight: Floats, histogram: Floats) -> None:
    """Age the `histogram` over azimuth, and add the weights."""
    for cell in range(_CELLS):
        histogram[cell] *= KEEP
    for i in range(len(weight)):
        histogram[round(azimuth[i] * (_CELLS / math.tau)) % _CELLS] += weight[i]


def _cell(azimuth: Floats) -> Integers:
    return np.rint(azimuth * (_CELLS / math.tau)).astype(int) % _CELLS
