"""Tell two talkers from one whom early reflections spread over a wide angle."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.methods.informed_mvdr.pmht.births import cell_counts
from bss_tracking_ros.methods.informed_mvdr.pmht.source import HISTORY_FRAMES
from bss_tracking_ros.methods.informed_mvdr.pmht.spaces import Circle, Floor, Points

_MAX_CLUSTER_ANGLE = math.radians(35)  # places further apart are never one cluster


class _Frame(NamedTuple):
    arrays: Integers  # (n_points, 2), as in `Points`
    azimuths: Floats  # (n_points, 2), as in `Points`
    weights: Floats  # (n_points,)


class Clusters:
    """The recent measurements, which thin out between two talkers but not within one's cluster."""

    def __init__(self, space: Floor | Circle) -> None:
        self._space = space
        self._frames: deque[_Frame] = deque(maxlen=HISTORY_FRAMES)

    def forget(self) -> None:
        """Drop the recent measurements."""
        self._frames.clear()

    def add(self, points: Points, weights: Floats) -> None:
        """Keep a frame's measurements."""
        self._frames.append(_Frame(points.arrays, points.azimuths, weights))

    def are_one_cluster(self, first: Floats, second: Floats) -> bool:
        """Whether more measurements lie halfway between two near places than at either."""
        angle = self._space.angle_between((first[0], first[1]), (second[0], second[1]))
        if angle > _MAX_CLUSTER_ANGLE:
            return False
        step = second - first
        step[0] = math.remainder(step[0], self._space.period)
        bearings = self._space.bearings(np.array([first, second, first + step / 2]))
        arrays, azimuths, weights = map(np.concatenate, zip(*self._frames, strict=True))
        frame_ends = np.array([len(weights)])
        at_first, at_second, halfway = cell_counts(
            bearings, arrays, azimuths, weights, frame_ends, math.inf
        )
        return bool(halfway > max(at_first, at_second) + 1)
