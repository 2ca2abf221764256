"""Where a speaker is taken to be, and their direction from a head that stands elsewhere."""

from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.directions import angles, unit_vector
from bss_tracking_ros.core.places import uncertainty_axes
from bss_tracking_ros.core.types import Floats, Track

_CROSSOVER_DEVIATION = 0.75  # metres: a position with this error counts as much as the guess


class Viewpoint(NamedTuple):
    """The head in the array's frame: its pivot, and its axes as the columns of `rotation`."""

    position: Floats
    rotation: Floats

    def towards(self, point: Floats) -> tuple[float, float]:
        """The azimuth and elevation of `point` in the head's axes, in radians."""
        return angles((point - self.position) @ self.rotation)


AT_ORIGIN = Viewpoint(np.zeros(3), np.eye(3))


def likely_point(track: Track, array: MicrophoneArray, distance: float) -> Floats:
    """The speaker's position, or without one the point `distance` away in their direction.

    Along an axis on which the position is uncertain, as along parallel bearings, it is blended
    with a guess: the point `distance` from the arrays' middle. The blend is gradual, so that a head
    never jumps. The result is (x, y, z) in metres, in the array's frame.
    """
    if track.position is None:
        return distance * unit_vector(track.azimuth, track.elevation)
    position = np.array(track.position)
    middle = np.mean([member.centre for member in members_of(array)], axis=0)
    guess = middle + distance * unit_vector(*angles(position - middle))
    deviations, axes = uncertainty_axes(track)
    guess_weight = 1 - 1 / (1 + (deviations / _CROSSOVER_DEVIATION) ** 4)
    return position + axes @ (guess_weight * ((guess - position) @ axes))
