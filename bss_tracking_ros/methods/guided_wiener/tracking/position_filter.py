"""One speaker's extended Kalman filter of position and velocity, fed with bearings."""

import math
from dataclasses import dataclass, field

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.methods.guided_wiener.tracking.motion_model import (
    manoeuvre_factor,
    mean_innovation,
)
from bss_tracking_ros.tracking.floor_plan import Elevations, Place
from bss_tracking_ros.tracking.presence import Presence
from bss_tracking_ros.tracking.triangulation import NEAREST

_TALKING_VELOCITY_MEMORY = 3.0  # seconds in which a walk that is heard slows down
_SILENT_VELOCITY_MEMORY = 0.4  # the same in a pause: people turn where they stop talking
_SWAY_NOISE = 0.2**2  # m²/s of position that the velocity does not explain
_BIRTH_VELOCITY_VARIANCE = 0.3**2  # m²/s²
_MAX_SPEED = 2.5  # m/s
_POSITION, _VELOCITY = np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])
_TRAVEL = np.eye(4, k=2)  # adds the velocity to the position


@dataclass(eq=False)
class PositionedSpeaker(Presence):
    """A speaker on the floor, in the fixed frame."""

    state: Floats  # x and y, then their rates
    covariance: Floats  # (4, 4)
    elevations: Elevations
    support: Floats  # for each array, the recent weight of their measurements
    # For each array, the recent mean innovation in standard deviations.
    normalized_innovations: list[float] = field(default_factory=list)

    @classmethod
    def at(cls, place: Floats, covariance: Floats, n_arrays: int) -> "PositionedSpeaker":
        """Somebody who stands at `place`, with that `covariance` (2, 2)."""
        whole = _BIRTH_VELOCITY_VARIANCE * _VELOCITY
        whole[:2, :2] = covariance
        state = np.array([*place, 0.0, 0.0])
        return cls(state, whole, Elevations(n_arrays), np.ones(n_arrays), [0.0] * n_arrays)

    @property
    def place(self) -> Place:
        """The position (x, y)."""
        return float(self.state[0]), float(self.state[1])

    @property
    def velocity(self) -> Place:
        """The rates of x and y."""
        return float(self.state[2]), float(self.state[3])

    def predict(self, elapsed: float, process_noise: float, max_variance: float) -> None:
        """Move on. `process_noise` is in m²/s³, and `max_variance` bounds the position's."""
        memory = _SILENT_VELOCITY_MEMORY if self.silence else _TALKING_VELOCITY_MEMORY
        keep = math.exp(-elapsed / memory)
        travel = memory * (1 - keep)
        transition = _POSITION + travel * _TRAVEL + keep * _VELOCITY
        noise = process_noise * manoeuvre_factor(max(map(abs, self.normalized_innovations)))
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance += _SWAY_NOISE * elapsed * _POSITION + noise * travel * _VELOCITY
        if (excess := (self.covariance[0, 0] + self.covariance[1, 1]) / max_variance) > 1:
            self.covariance /= excess

    def update(
        self, array: int, centre: Floats, bearing: float, noise: float, elapsed: float
    ) -> None:
        """Correct from the `bearing` of the array at `centre`, whose variance is `noise`."""
        x, y = self.state[0] - centre[0], self.state[1] - centre[1]
        jacobian = np.array([-y, x, 0, 0]) / max(x * x + y * y, NEAREST**2)
        cross_covariance = self.covariance @ jacobian
        innovation, variance = wrap(bearing - math.atan2(y, x)), jacobian @ cross_covariance + noise
        means = self.normalized_innovations
        means[array] = mean_innovation(means[array], innovation, variance, elapsed)
        gain = cross_covariance / variance
        self.state = self.state + gain * innovation
        self.covariance = self.covariance - cross_covariance[:, None] * gain
        self.state[2:] /= max(math.hypot(*self.velocity) / _MAX_SPEED, 1)

    def stay_within(self, centre: Floats, reach: float) -> None:
        """Keep within `reach` of `centre`, since parallel bearings would lead away for ever."""
        outward = self.state[:2] - centre[:2]
        if (distance := math.hypot(*outward)) > reach:
            outward /= distance
            self.state[:2] = centre[:2] + reach * outward
            self.state[2:] -= max(float(self.state[2:] @ outward), 0) * outward
