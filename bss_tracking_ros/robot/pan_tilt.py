"""From a direction in the array's frame to the moves of a pan-tilt head."""

import math
from typing import NamedTuple

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.directions import angles, unit_vector, wrap
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.robot.parameters import HeadParameters

_PERIOD = 0.09  # seconds between two moves
_SWING = 0.15  # of a move, counted as an error: so a talker behind does not swing the head about
_PEAK = 1.5  # a controller's smooth move is this much faster in its middle than on average


class Pose(NamedTuple):
    """The joints' angles."""

    pan: float
    tilt: float


class PanTilt:
    """Keeps to the joints' limits and speed, and does not twitch."""

    def __init__(self, parameters: HeadParameters, array: MicrophoneArray) -> None:
        self._own = own = parameters
        for joint in ("pan", "tilt"):
            if getattr(own, f"{joint}_min_deg") > getattr(own, f"{joint}_max_deg"):
                raise InputError(f"head.{joint}_min_deg is above head.{joint}_max_deg")
        self._left, self._down = (-1 if own.pan_reversed else 1), (-1 if own.tilt_reversed else 1)
        self._hears_elevation = _hears_elevation(array, own.carries_array)
        self._goal: Pose | None = None
        self._from, self._sent, self._duration = Pose(0.0, 0.0), -math.inf, 1.0

    def steer(
        self,
        time: float,
        direction: tuple[float, float],
        then: Pose | None,
        now: Pose | None,
        heard: bool = True,
    ) -> tuple[Pose, float] | None:
        """A goal and the seconds to take, or None to go on as before.

        `then` is the head's pose when `direction` held, and `now` its latest, where they are known.
        `heard` is false for a direction that does not come from the array.
        """
        own = self._own
        if 0 <= time - self._sent < _PERIOD or (own.carries_array and then is None):
            return None
        start = now or self._expected(time)
        azimuth, elevation = direction
        if own.carries_array and then:
            azimuth, elevation = self._in_body(azimuth, elevation, then)
        if own.tilt_joint == "none" or (heard and not self._hears_elevation):
            elevation = 0.0
        goal = Pose(
            self._pan(self._left * azimuth, (self._goal or start).pan),
            _clip(-self._down * elevation, own.tilt_min_deg, own.tilt_max_deg),
        )
        # A move that is over and did not arrive was lost, or its controller started late.
        over = not 0 <= time - self._sent < self._duration + 1
        aimed = self._goal and (start if over else self._goal)
        if aimed and _distance(goal, aimed) <= math.radians(own.dead_band_deg):
            return None
        duration = max(
            _PEAK * _distance(goal, start) / math.radians(own.max_speed_deg), 2 * _PERIOD
        )
        self._goal, self._from, self._sent, self._duration = goal, start, time, duration
        return goal, duration

    def _expected(self, time: float) -> Pose:
        """Where the head is, if it does as it was told."""
        done = min(max((time - self._sent) / self._duration, 0), 1)
        pairs = zip(self._from, self._goal or self._from, strict=True)
        return Pose(*(start + done * (end - start) for start, end in pairs))

    def _in_body(self, azimuth: float, elevation: float, pose: Pose) -> tuple[float, float]:
        x, y, z = unit_vector(azimuth, elevation)
        cos, sin = math.cos(pose.tilt), self._down * math.sin(pose.tilt)
        azimuth, elevation = angles((cos * x + sin * z, y, cos * z - sin * x))
        return azimuth + self._left * pose.pan, elevation

    def _pan(self, wanted: float, last: float) -> float:
        """Of the turns that face `wanted`, or come nearest to it, the one that moves least."""
        low, high = self._own.pan_min_deg, self._own.pan_max_deg
        options = [_clip(wrap(wanted) + turn, low, high) for turn in (-math.tau, 0, math.tau)]
        return min(options, key=lambda pan: abs(wrap(pan - wanted)) + _SWING * abs(pan - last))


def _hears_elevation(array: MicrophoneArray, carried: bool) -> bool:
    """A lying array hears below as above. On the head it would call for ever more tilt."""
    members = members_of(array)
    if len(members) > 1 and not carried:
        return True  # a position has a height: that of the arrays, if they hear none
    for member in members:
        up, axes = member.rotation[2], member.array.axes
        lying = abs(member.array.front @ up) > math.sqrt(0.5)
        line = len(axes) == 1 and abs(axes[0] @ up) < math.sqrt(0.5)
        if not line and not (lying and carried):
            return True
    return False


def _clip(angle: float, low_deg: float, high_deg: float) -> float:
    return min(max(angle, math.radians(low_deg)), math.radians(high_deg))


def _distance(first: Pose, second: Pose) -> float:
    return max(abs(first.pan - second.pan), abs(first.tilt - second.tilt))
