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

_BEARING_DEVIATION = math.radians(7)  # one bin's error, until a source's covariance is estimated
_MIN_CLUTTER = 0.002  # per m²: added to the clutter's density everywhere on the floor
# The bias of each bearing in a reported position's covariance. It is larger than `_AZIMUTH_BIAS`,
# since the mean of crossings is further off than the mean of bearings.
_CROSSING_BIAS = math.radians(4)
_AZIMUTH_BIAS = math.radians(2)  # what a room adds to a reported azimuth's error, with one array
_UNIT_DENSITY_VARIANCE = 1 / math.tau  # a Gaussian with this variance has a density of 1 at 0
_EYE = np.eye(2)


class Points(NamedTuple):
    """A block's measurements of place."""

    places: Floats  # (n_points, 2)
    pairs: Integers  # (n_points, 2): the two directions that gave each; on the circle one, twice
    arrays: Integers  # (n_points, 2): the array that measured each of the two directions
    azimuths: Floats  # (n_points, 2): in the fixed frame, from -π to π
    elevations: Floats  # (n_points, 2)
    clutter: Floats  # (n_points,): the density there of measurements that come from no source


class Floor:
    """The space for several arrays. A measurement is where the bearings of two arrays cross."""

    period = math.inf  # the first coordinate never repeats

    def __init__(self, group: ArrayGroup, reach: float) -> None:
        self._plan = plan = FloorPlan(group, reach, _CROSSING_BIAS, max_arrays=2)
        self.n_arrays = len(group.members)
        self.angle_between = plan.angle_between

    def observe(self, measurements: Measurements, pose: RobotPose, elapsed: float) -> Points:
        """Triangulate the pairs of directions that two arrays report for one bin."""
        rays = self._plan.observe(measurements, pose, elapsed)
        arrays = measurements.array[rays.pairs].astype(np.int64)
        clutter = chance_density(rays.points, arrays, self._plan.centres) + _MIN_CLUTTER
        azimuths, elevations = wrap(rays.azimuth[rays.pairs]), rays.elevation[rays.pairs]
        return Points(rays.points, rays.pairs, arrays, azimuths, elevations, clutter)

    @property
    def n_bearings(self) -> int:
        """How many bearings fix a place: 2, or 1 while only one array delivers directions."""
        return min(sum(self._plan.hearing.tolist()), 2)

    def bearings(self, places: Floats) -> Floats:
        """The azimuths (n_places, n_arrays) at which the arrays see `places` (n_places, 2)."""
        return self._plan.bearings(places)

    def centre(self, place: Floats, arrays: Integers, residuals: Floats) -> Floats:
        """The place that best fits bearings from `arrays`, which miss `place` by `residuals`."""
        bearing, distance = self._plan.sight(place)
        jacobian = (np.stack([-np.sin(bearing), np.cos(bearing)]) / distance)[:, arrays]
        # Parallel bearings do not fix the range, so the least-squares step is damped.
        damping = len(arrays) * (0.1 / distance.min()) ** 2 * np.eye(2)
        return place + np.linalg.solve(jacobian @ jacobian.T + damping, jacobian @ residuals)

    def resolve_mirror(self, state: Floats) -> None:
        """Leave `state` as it is: a place on the floor has no mirror image."""

    def expected_covariance(self, state: Floats) -> Floats:
        """The covariance that the measurements of a source at `state` are expected to have."""
        return self._plan.covariance(state, _BEARING_DEVIATION)

    def to_track(self, source: Source) -> Track:
        """The source as a track with a position."""
        return self._plan.to_track(source, source.prediction_variance * _EYE, source.elevations)


class Circle:
    """The space for one array. A measurement is an azimuth in the fixed frame."""

    period = math.tau  # after which the first coordinate repeats
    n_arrays = 1
    n_bearings = 1  # how many bearings fix a place

    def __init__(self, array: MicrophoneArray) -> None:
        self._frame = FixedFrame(array)

    def observe(self, measurements: Measurements, pose: RobotPose, _: float) -> Points:
        """Turn the measured directions into the fixed frame."""
        self._frame.turn(measurements.span.end_time, pose)
        azimuth, elevation = self._frame.from_array(measurements)
        places = np.stack([wrap(azimuth), np.zeros(len(azimuth))], axis=1)
        pairs = np.arange(len(places)).repeat(2).reshape(-1, 2)
        clutter = np.full(len(places), 1 / math.tau)
        return Points(
            places, pairs, 0 * pairs, places[pairs, 0], elevation[pairs] + np.zeros(2), clutter
        )

    def bearings(self, places: Floats) -> Floats:
        """The azimuths (n_places, 1) of `places` (n_places, 2)."""
        return wrap(places[:, :1])

    def angle_between(self, first: Place, second: Place) -> float:
        """The angle in radians between two places."""
        return self._frame.angle_between(first[0], second[0])

    def centre(self, place: Floats, _: Integers, residuals: Floats) -> Floats:
        """The mean of azimuths that miss `place` by `residuals`."""
        return np.array([place[0] + residuals.mean(), 0.0])

    def resolve_mirror(self, state: Floats) -> None:
        """Move `state` to its mirror image, if it lies behind a linear array."""
        apparent, side = self._frame.apparent(state[0])
        if side < 0:
            state[0] += wrap(apparent - state[0])

    def expected_covariance(self, _: Floats) -> Floats:
        """The expected measurement covariance. Its second variance leaves densities unchanged."""
        return np.diag([_BEARING_DEVIATION**2, _UNIT_DENSITY_VARIANCE])

    def to_track(self, source: Source) -> Track:
        """The source as a track with a direction, and no position."""
        azimuth, elevation = wrap(source.place[0]), float(source.elevations.mean()[0])
        variance = source.prediction_variance + _AZIMUTH_BIAS**2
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
