"""Keep talkers on their side when the live microphones have become a line."""

import math
from dataclasses import replace

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers, Measurements
from bss_tracking_ros.dsp.compiled import kernel

_CELLS = 36
KEEP = 0.995  # per block with sound


class Sides:
    """Remembers from which azimuths sound has come.

    A line reports a talker behind it at their mirror image, which a tracker that was built for the
    whole array would take for somebody else.
    """

    def __init__(self, whole: MicrophoneArray) -> None:
        self._all_around = len(whole.axes) > 1
        self._heard = np.zeros(_CELLS)
        self._level = np.zeros(2)  # the weighted sum of the elevations' cosines, and the weights'

    def resolve(self, found: Measurements, live: MicrophoneArray) -> Measurements:
        """`found` by the `live` microphones, each on the side where more has been heard."""
        if not (self._all_around and len(found.weight)):
            return found
        if len(live.axes) == 1:
            along = math.atan2(live.axes[0, 1], live.axes[0, 0])
            # A line hears only the angle from its axis, of which a talker's height is a part.
            level = (self._level[0] + 1) / (self._level[1] + 1)
            cosine = np.cos(found.azimuth - along) * np.cos(found.elevation) / level
            aside = np.copysign(np.arccos(cosine.clip(-1, 1)), np.sin(found.azimuth - along))
            given, mirrored = wrap(along + aside), wrap(along - aside)
            near = self._heard + np.roll(self._heard, 1) + np.roll(self._heard, -1)
            behind = near[_cell(mirrored)] > near[_cell(given)]
            azimuth = np.where(behind, mirrored, given).astype(np.float32)
            # What lies beyond the axis would pile up on it, and become a speaker.
            found = replace(found, azimuth=azimuth, weight=found.weight * (np.abs(cosine) < 1))
        else:
            note_level(found.elevation, found.weight, self._level)
        note_sides(found.azimuth, found.weight, self._heard)
        return found


@kernel
def note_level(elevation: Floats, weight: Floats, level: Floats) -> None:
    """Age `level`, and add the weighted cosines and the weights."""
    level[0], level[1] = KEEP * level[0], KEEP * level[1]
    for i in range(len(weight)):
        level[0] += weight[i] * np.cos(elevation[i])
        level[1] += weight[i]


@kernel
def note_sides(azimuth: Floats, weight: Floats, heard: Floats) -> None:
    """Age the histogram `heard`, and add the weights."""
    for cell in range(_CELLS):
        heard[cell] *= KEEP
    for i in range(len(weight)):
        heard[round(azimuth[i] * (_CELLS / math.tau)) % _CELLS] += weight[i]


def _cell(azimuth: Floats) -> Integers:
    return np.rint(azimuth * (_CELLS / math.tau)).astype(int) % _CELLS
