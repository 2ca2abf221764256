"""Where the PMHT works: on the floor with several arrays, and on a circle with one.

A point is (x, y) in metres on the floor. On the circle it is (azimuth, 0), so that a radian counts
as a metre.
"""

import math
from typing import NamedTuple

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats, Integers, Measurements, RobotPose, Track
from bss_tracking_ros.methods.informed_mvdr.pmht.source import Source
from bss_tracking_ros.tracking.bearing import Bearing
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.floor_plan import FloorPlan, Place
from bss_tracking_ros.tracking.triangulation import chance_density

_SCATTER = math.radians(7)  # of one bin's bearing, until a source's own is known
_LEAST_CLUTTER = 0.002  # per m²
_PAIR_BIAS = math.radians(4)  # the mean of crossings is further off than that of bearings
_FLAT = 1 / math.tau  # the variance whose density at 0 is 1
_EYE = np.eye(2)
_ROOM_BIAS = math.radians(2) ** 2


class Points(NamedTuple):
    """A block's measurements of place."""

    places: Floats  # (n_points, 2)
    pairs: Integers  # (n_points, 2): the two directions that gave each; on the circle one, twice
    arrays: Integers  # these three are of those directions, (n_points, 2)
    azimuths: Floats  # in the fixed frame, from -π to π
    elevations: Floats
    clutter: Floats  # the density, at each place, of what comes from no source


class Floor:
    """Places are where the bearings of two arrays cross."""

    period = math.inf

    def __init__(self, group: ArrayGroup, reach: float) -> None:
        self._plan = plan = FloorPlan(group, reach, _PAIR_BIAS, max_arrays=2)
        self.n_arrays = len(group.members)
        self.angle_between = plan.angle_between

    def observe(self, measurements: Measurements, pose: RobotPose, elapsed: float) -> Points:
        """Triangulate."""
        rays = self._plan.observe(measurements, pose, elapsed)
        arrays = measurements.array[rays.pairs].astype(np.int64)
        clutter = chance_density(rays.points, arrays, self._plan.centres) + _LEAST_CLUTTER
        azimuths, elevations = wrap(rays.azimuth[rays.pairs]), rays.elevation[rays.pairs]
        return Points(rays.points, rays.pairs, arrays, azimuths, elevations, clutter)

    @property
    def n_axes(self) -> int:
        """How many bearings fix a place: 1 while only one array hears."""
        return min(sum(self._plan.hearing.tolist()), 2)

    def bearings(self, places: Floats) -> Floats:
        """From each array."""
        return self._plan.bearings(places)

    def centre(self, place: Floats, arrays: Integers, misses: Floats) -> Floats:
        """The place that best fits bearings from `arrays`, which miss `place` by those angles."""
        bearing, distance = self._plan.sight(place)
        slopes = (np.stack([-np.sin(bearing), np.cos(bearing)]) / distance)[:, arrays]
        steady = len(arrays) * (0.1 / distance.min()) ** 2 * np.eye(2)  # along parallel bearings
        return place + np.linalg.solve(slopes @ slopes.T + steady, slopes @ misses)

    def settle(self, state: Floats) -> None:
        """Nothing on the floor needs it."""

    def scatter(self, state: Floats) -> Floats:
        """The covariance that the measurements of a source at `state` are expected to have."""
        return self._plan.covariance(state, _SCATTER)

    def to_track(self, source: Source) -> Track:
        """With a position."""
        return self._plan.to_track(source, source.prediction * _EYE, source.elevations)


class Circle:
    """The same for one array's azimuths."""

    period, n_arrays, n_axes = math.tau, 1, 1

    def __init__(self, array: MicrophoneArray) -> None:
        self._frame = FixedFrame(array)

    def observe(self, measurements: Measurements, pose: RobotPose, _: float) -> Points:
        """Turn into the fixed frame."""
        self._frame.turn(measurements.span.end_time, pose)
        azimuth, elevation = self._frame.from_array(measurements)
        places = np.stack([wrap(azimuth), np.zeros(len(azimuth))], axis=1)
        pairs = np.arange(len(places)).repeat(2).reshape(-1, 2)
        clutter = np.full(len(places), 1 / math.tau)
        return Points(
            places, pairs, 0 * pairs, places[pairs, 0], elevation[pairs] + np.zeros(2), clutter
        )

    def bearings(self, places: Floats) -> Floats:
        """The azimuths."""
        return wrap(places[:, :1])

    def angle_between(self, first: Place, second: Place) -> float:
        """The angle between two places."""
        return self._frame.angle_between(first[0], second[0])

    def centre(self, place: Floats, _: Integers, misses: Floats) -> Floats:
        """The mean of azimuths that miss `place` by those angles."""
        return np.array([place[0] + misses.mean(), 0.0])

    def settle(self, state: Floats) -> None:
        """Move `state` to its mirror image, if a line has turned its back on it."""
        apparent, side = self._frame.apparent(state[0])
        if side < 0:
            state[0] += wrap(apparent - state[0])

    def scatter(self, _: Floats) -> Floats:
        """The second coordinate changes no density."""
        return np.diag([_SCATTER**2, _FLAT])

    def to_track(self, source: Source) -> Track:
        """Without a position."""
        azimuth, elevation = wrap(source.place[0]), float(source.elevations.mean()[0])
        variance = source.prediction + _ROOM_BIAS
        return self._frame.to_track(
            Bearing(
                azimuth,
                elevation,
                variance,
                id=source.id,
                slot=source.slot,
                activity=source.activity,
            )
        )
