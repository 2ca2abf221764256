"""Where a speaker is taken to be, and their direction from a head that stands elsewhere."""

from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.directions import angles, unit_vector
from bss_tracking_ros.core.places import uncertainty_axes
from bss_tracking_ros.core.types import Floats, Track

_VAGUE = 0.75  # metres: the standard deviation at which a position counts as much as the guess


class Viewpoint(NamedTuple):
    """The head in the array's frame: its pivot, and its axes as the columns of `rotation`."""

    position: Floats
    rotation: Floats

    def towards(self, point: Floats) -> tuple[float, float]:
        """The azimuth and elevation of `point`, for the head."""
        return angles((point - self.position) @ self.rotation)


AT_ORIGIN = Viewpoint(np.zeros(3), np.eye(3))


def likely_point(track: Track, array: MicrophoneArray, distance: float) -> Floats:
    """The speaker's position, or without one the point `distance` away in their direction.

    Along an axis on which the position is in doubt, as along parallel bearings, it gives way to
    the point `distance` from the arrays' middle. It does so gradually, so that a head never jumps.
    """
    if track.position is None:
        return distance * unit_vector(track.azimuth, track.elevation)
    position = np.array(track.position)
    middle = np.mean([member.centre for member in members_of(array)], axis=0)
    guess = middle + distance * unit_vector(*angles(position - middle))
    deviations, axes = uncertainty_axes(track)
    share = 1 - 1 / (1 + (deviations / _VAGUE) ** 4)
    return position + axes @ (share * ((guess - position) @ axes))
