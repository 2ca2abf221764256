"""From a direction in the array's frame to the moves of a pan-tilt head."""

import math
from typing import NamedTuple

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import members_of
from bss_tracking_ros.core.directions import angles, unit_vector, wrap
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.robot.parameters import HeadParameters

_PERIOD = 0.09  # seconds between two moves, at least
# The share of a move's angle that counts as aiming error. Without it, a talker behind the robot
# would swing the head from one limit to the other.
_MOVE_COST = 0.15
_PEAK_SPEED_RATIO = (
    1.5  # a controller's smooth move is this much faster in its middle than on average
)
_ARRIVAL_MARGIN = 1.0  # seconds after a move's planned end by which the head must have arrived


class HeadPose(NamedTuple):
    """The joints' angles, in radians."""

    pan: float
    tilt: float


class PanTilt:
    """Keeps to the joints' limits and speed, and does not twitch."""

    def __init__(self, parameters: HeadParameters, array: MicrophoneArray) -> None:
        self._parameters = parameters
        for joint in ("pan", "tilt"):
            if getattr(parameters, f"{joint}_min_deg") > getattr(parameters, f"{joint}_max_deg"):
                raise InputError(f"head.{joint}_min_deg is above head.{joint}_max_deg")
        self._pan_sign = -1 if parameters.pan_reversed else 1  # the sign of a pan to the left
        self._tilt_sign = -1 if parameters.tilt_reversed else 1  # the sign of a tilt downwards
        self._hears_elevation = _hears_elevation(array, parameters.carries_array)
        # The last move that was sent.
        self._goal: HeadPose | None = None
        self._start = HeadPose(0.0, 0.0)
        self._sent_at = -math.inf
        self._duration = 1.0

    def steer(
        self,
        time: float,
        direction: tuple[float, float],
        then: HeadPose | None,
        now: HeadPose | None,
        from_array: bool = True,
    ) -> tuple[HeadPose, float] | None:
        """A goal and the seconds to take, or None to go on as before.

        `then` is the head's pose when `direction` held, and `now` its latest, where they are known.
        `from_array` is false for a direction that does not come from the array.
        """
        parameters = self._parameters
        if 0 <= time - self._sent_at < _PERIOD or (parameters.carries_array and then is None):
            return None
        start = now or self._expected(time)
        azimuth, elevation = direction
        if parameters.carries_array and then:
            azimuth, elevation = self._in_body(azimuth, elevation, then)
        if parameters.tilt_joint == "none" or (from_array and not self._hears_elevation):
            elevation = 0.0
        goal = HeadPose(
            self._pan(self._pan_sign * azimuth, (self._goal or start).pan),
            _clip(-self._tilt_sign * elevation, parameters.tilt_min_deg, parameters.tilt_max_deg),
        )
        # A move that is over and did not arrive was lost, or its controller started late.
        overdue = not 0 <= time - self._sent_at < self._duration + _ARRIVAL_MARGIN
        current_aim = self._goal and (start if overdue else self._goal)
        if current_aim and _distance(goal, current_aim) <= math.radians(parameters.dead_band_deg):
            return None
        duration = max(
            _PEAK_SPEED_RATIO * _distance(goal, start) / math.radians(parameters.max_speed_deg),
            2 * _PERIOD,
        )
        self._goal, self._start, self._sent_at, self._duration = goal, start, time, duration
        return goal, duration

    def _expected(self, time: float) -> HeadPose:
        """Where the head is, if it does as it was told."""
        progress = min(max((time - self._sent_at) / self._duration, 0), 1)
        pairs = zip(self._start, self._goal or self._start, strict=True)
        return HeadPose(*(start + progress * (end - start) for start, end in pairs))

    def _in_body(self, azimuth: float, elevation: float, pose: HeadPose) -> tuple[float, float]:
        """Turn a direction from the axes of a head at `pose` into those of the body."""
        x, y, z = unit_vector(azimuth, elevation)
        cos, sin = math.cos(pose.tilt), self._tilt_sign * math.sin(pose.tilt)
        azimuth, elevation = angles((cos * x + sin * z, y, cos * z - sin * x))
        return azimuth + self._pan_sign * pose.pan, elevation

    def _pan(self, wanted: float, last: float) -> float:
        """The pan within the limits that best faces the azimuth `wanted`, without moving far."""
        low, high = self._parameters.pan_min_deg, self._parameters.pan_max_deg
        options = [_clip(wrap(wanted) + turn, low, high) for turn in (-math.tau, 0, math.tau)]
        return min(options, key=lambda pan: abs(wrap(pan - wanted)) + _MOVE_COST * abs(pan - last))


def _hears_elevation(array: MicrophoneArray, carried: bool) -> bool:
    """Whether the tracks' elevation is fit to tilt the head by.

    A horizontal line of microphones measures none. A horizontal plane of them cannot tell below
    from above, so on the head it would call for ever more tilt.
    """
    members = members_of(array)
    if len(members) > 1 and not carried:
        return True  # a position always has a height, if only that of the arrays
    for member in members:
        up, axes = member.rotation[2], member.array.axes
        horizontal_plane = abs(member.array.front @ up) > math.sqrt(0.5)
        horizontal_line = len(axes) == 1 and abs(axes[0] @ up) < math.sqrt(0.5)
        if not horizontal_line and not (horizontal_plane and carried):
            return True
    return False


def _clip(angle: float, low_deg: float, high_deg: float) -> float:
    return min(max(angle, math.radians(low_deg)), math.radians(high_deg))


def _distance(first: HeadPose, second: HeadPose) -> float:
    return max(abs(first.pan - second.pan), abs(first.tilt - second.tilt))
