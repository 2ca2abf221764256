"""Detect a new source where recent measurements gather away from every track."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.methods.informed_mvdr.pmht.kernels import mahalanobis
from bss_tracking_ros.methods.informed_mvdr.pmht.source import Source
from bss_tracking_ros.methods.informed_mvdr.pmht.spaces import Circle, Floor, Points

WIDTH = math.radians(7)  # a cell holds the measurements whose bearings miss its centre by less
_FRAMES = 10  # T
_ABOVE_CLUTTER = 2.0
# By the bearings that bound a cell: times the threshold, and the share of all recent measurements
# that a talker's reflections may gather in it.
_CELLS = {1: (2.0, 0.04), 2: (1.0, 0.015)}
_FIRST_TALKER = 0.3  # of that share on a circle, while nobody talks whose reflections could gather
_FRAME_LIMIT = 0.4  # of the threshold: what one frame can add
_ASKED = 32  # places of the newest frame that are tried
_POINTING = math.radians(16)  # a bearing so near a talker's may be theirs
_HALF_EXPLAINED = 0.3  # what is left of a measurement with one such bearing
_TAILS = 2.0  # times a source's covariance: its measurements are not quite Gaussian
_SILENT = 0.3  # seconds after which a source explains no bearing


class _Frame(NamedTuple):
    places: Floats
    arrays: Integers
    azimuths: Floats
    novelty: Floats


class Detector:
    """Equations 42 and 43 of Taseska and Habets, with a cell about each of the newest places."""

    def __init__(self, space: Floor | Circle, threshold: float) -> None:
        self._space, self._threshold = space, threshold
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES)
        self._totals: deque[float] = deque(maxlen=_FRAMES)

    def forget(self) -> None:
        """Drop the recent measurements."""
        self._frames.clear()
        self._totals.clear()

    def discount(self, sources: list[Source]) -> None:
        """Drop those of the recent measurements that `sources` explain, after a birth."""
        self._frames = deque([self._novel(frame, sources) for frame in self._frames], _FRAMES)

    def process(self, points: Points, weights: Floats, sources: list[Source]) -> Floats | None:
        """A new source's place, if there is one."""
        newest = self._novel(
            _Frame(points.places, points.arrays, points.azimuths, weights), sources
        )
        self._frames.append(newest)
        self._totals.append(float(weights.sum()))
        if not len(newest.places):
            return None
        _, arrays, azimuths, novelty = map(np.concatenate, zip(*self._frames, strict=True))
        factor, of_all = _CELLS[self._space.n_axes]
        if self._space.n_axes == 1 and all(source.silence > _SILENT for source in sources):
            of_all *= _FIRST_TALKER
        chance = (WIDTH / math.pi) ** self._space.n_axes * novelty.sum()
        threshold = factor * self._threshold + _ABOVE_CLUTTER * chance + of_all * sum(self._totals)
        asked = newest.places[:: len(newest.places) // _ASKED + 1]
        bearings = self._space.bearings(asked)
        ends = np.cumsum([len(frame.places) for frame in self._frames])
        counts = cell_counts(bearings, arrays, azimuths, novelty, ends, _FRAME_LIMIT * threshold)
        if counts[best := counts.argmax()] <= threshold:
            return None
        off = wrap(azimuths - bearings[best, arrays])
        cell = np.abs(off).max(axis=1) < WIDTH
        return self._space.centre(asked[best], arrays[cell].ravel(), off[cell].ravel())

    def _novel(self, frame: _Frame, sources: list[Source]) -> _Frame:
        states = np.array([source.state for source in sources]).reshape(-1, 2)
        spreads = np.array([source.spread for source in sources]).reshape(-1, 2, 2)
        _, distances = mahalanobis(frame.places, states, spreads, self._space.period)
        talking = self._space.bearings(states[[source.silence < _SILENT for source in sources]])
        novelty = frame.novelty * unexplained(distances, frame.arrays, frame.azimuths, talking)
        kept = novelty > 0.1
        return _Frame(frame.places[kept], frame.arrays[kept], frame.azimuths[kept], novelty[kept])


@kernel
def unexplained(distances: Floats, arrays: Integers, azimuths: Floats, talking: Floats) -> Floats:
    """Equation 43 at each measurement, and 0 where both its bearings point at `talking` sources.

    Where one array hears one talker and another array another, their bearings cross too.
    """
    left = np.ones(len(arrays))
    for k in range(len(arrays)):
        first = second = math.pi
        for bearings in talking:
            first = min(first, _apart(azimuths[k, 0], bearings[arrays[k, 0]]))
            second = min(second, _apart(azimuths[k, 1], bearings[arrays[k, 1]]))
        if max(first, second) < _POINTING:
            left[k] = 0
        elif min(first, second) < _POINTING:
            left[k] = _HALF_EXPLAINED
        for distance in distances[:, k]:
            if distance < 20 * _TAILS:
                left[k] *= 1 - math.exp(-distance / _TAILS / 2)
    return left


@kernel
def cell_counts(
    bearings: Floats,
    arrays: Integers,
    azimuths: Floats,
    weights: Floats,
    ends: Integers,
    limit: float,
) -> Floats:
    """Equation 42 for places with these `bearings`. Frames stop at `ends`; each adds `limit`
    at most.
    """
    counts = np.zeros(len(bearings))
    for n, own in enumerate(bearings):
        start = 0
        for end in ends:
            frame = 0.0
            for k in range(start, end):
                if (
                    _apart(azimuths[k, 0], own[arrays[k, 0]]) < WIDTH
                    and _apart(azimuths[k, 1], own[arrays[k, 1]]) < WIDTH
                ):
                    frame += weights[k]
            counts[n] += min(frame, limit)
            start = end
    return counts


@kernel
def _apart(first: float, second: float) -> float:
    """The angle between two azimuths from -π to π."""
    return min(abs(first - second), math.tau - abs(first - second))
