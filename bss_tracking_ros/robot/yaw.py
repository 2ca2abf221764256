"""Yaw from what odometry and IMUs report. A quaternion is (x, y, z, w)."""

import math
from collections.abc import Sequence
from typing import Any

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.rotations import Quaternion, conjugate, multiply, twist_about_z, yaw_of

OTHER_CLOCK = 3.0  # seconds; motion stamped further from the audio is taken to use another clock
_GRAVITY_TIME_CONSTANT = 1.0  # seconds over which acceleration is averaged to find the vertical
_MAX_GYROSCOPE_STEP = 0.5  # seconds; the rate is not integrated over a longer gap
_MAX_YAW_RATE = 20.0  # rad/s; a faster change of heading is a reset of the odometry


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> Quaternion:
    """The x, y, z and w of a `geometry_msgs/Quaternion`."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


class ImuYaw:
    """How far an IMU has turned about the vertical, in radians, whichever way up it is mounted."""

    def __init__(self) -> None:
        self._yaw = 0.0
        self._orientation: Sequence[float] | None = None
        self._time, self._rate = math.inf, 0.0
        self._gravity = [0.0, 0.0, 0.0]

    def from_orientation(self, quaternion: Sequence[float]) -> float:
        """Add the part of the rotation since the last report that is about the world's z axis."""
        yaw = yaw_of(quaternion)
        if self._orientation is None:
            self._yaw = yaw
        else:
            change = multiply(quaternion, conjugate(self._orientation))
            self._yaw += wrap(twist_about_z(change))
        self._orientation = quaternion
        return self._yaw

    def from_gyroscope(
        self, time: float, rates: Sequence[float], acceleration: Sequence[float]
    ) -> float:
        """Integrate the rate about the direction of gravity, or about z where that is not given."""
        if not math.isfinite(sum(rates) + sum(acceleration)):
            raise InputError("it holds values that are not finite")
        step = time - self._time if 0 < time - self._time < _MAX_GYROSCOPE_STEP else 0.0
        decay = math.exp(-step / _GRAVITY_TIME_CONSTANT) if step else 0.0
        self._gravity = [
            new + decay * (old - new) for old, new in zip(self._gravity, acceleration, strict=True)
        ]
        norm = math.hypot(*self._gravity)
        rate = (
            sum(r * u for r, u in zip(rates, self._gravity, strict=True)) / norm
            if norm
            else rates[2]
        )
        self._yaw += step * (rate + self._rate) / 2
        self._time, self._rate = time, rate
        return self._yaw

    def from_message(self, time: float, imu: Any) -> float:
        """The yaw after a `sensor_msgs/Imu`: by its orientation, or else by its gyroscope."""
        orientation = xyzw(imu.orientation)
        # Many drivers without an orientation leave it at its default, and do not mark it.
        if imu.orientation_covariance[0] < 0 or not any(orientation[:3]):
            rates, acceleration = _xyz(imu.angular_velocity), _xyz(imu.linear_acceleration)
            return self.from_gyroscope(time, rates, acceleration)
        return self.from_orientation(orientation)


class HeadingUnwrapper:
    """Unwraps a heading into the angle turned, without the jumps when it starts or is reset."""

    def __init__(self) -> None:
        self.heading = 0.0  # the last one that was known, in radians
        self._turned = 0.0
        self._last: tuple[float, float] | None = None  # the previous time and heading

    def follow(self, time: float, heading: float | None) -> float:
        """The angle turned so far, in radians. `heading` is None while it is unknown."""
        if heading is not None and self._last:
            change = wrap(heading - self._last[1])
            if abs(change) <= _MAX_YAW_RATE * (time - self._last[0]):
                self._turned += change
        self.heading = self.heading if heading is None else heading
        self._last = None if heading is None else (time, heading)
        return self._turned
