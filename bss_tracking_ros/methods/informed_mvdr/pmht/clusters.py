"""Tell two talkers from one whom early reflections spread over a wide angle."""

import math
from collections import deque

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.methods.informed_mvdr.pmht.births import cell_counts
from bss_tracking_ros.methods.informed_mvdr.pmht.source import FRAMES
from bss_tracking_ros.methods.informed_mvdr.pmht.spaces import Circle, Floor, Points

_NEAR = math.radians(35)  # places further apart are never one cluster


class Clusters:
    """Between two talkers the measurements thin out. Between two halves of one they do not."""

    def __init__(self, space: Floor | Circle) -> None:
        self._space = space
        self._frames: deque[tuple[Integers, Floats, Floats]] = deque(maxlen=FRAMES)

    def forget(self) -> None:
        """Drop the recent measurements."""
        self._frames.clear()

    def add(self, points: Points, weights: Floats) -> None:
        """Keep a frame's measurements."""
        self._frames.append((points.arrays, points.azimuths, weights))

    def join(self, first: Floats, second: Floats) -> bool:
        """Whether more measurements lie halfway between two near places than at either."""
        if self._space.angle_between((first[0], first[1]), (second[0], second[1])) > _NEAR:
            return False
        step = second - first
        step[0] = math.remainder(step[0], self._space.period)
        bearings = self._space.bearings(np.array([first, second, first + step / 2]))
        arrays, azimuths, weights = map(np.concatenate, zip(*self._frames, strict=True))
        ends = np.array([len(weights)])
        *sides, middle = cell_counts(bearings, arrays, azimuths, weights, ends, math.inf)
        return bool(middle > max(sides) + 1)
