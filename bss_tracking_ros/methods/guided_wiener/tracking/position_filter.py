"""One speaker's extended Kalman filter of position and velocity, fed with bearings."""

import math
from dataclasses import dataclass, field

import numpy as np

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.tracking.floor_plan import Elevations, Place
from bss_tracking_ros.tracking.presence import Presence, smoothed
from bss_tracking_ros.tracking.speaker import RATE_MEMORY, TURN_GAIN, TURN_MEMORY
from bss_tracking_ros.tracking.triangulation import NEAREST

_SILENT_MEMORY = 0.4  # seconds of the velocity in a pause: people turn where they stop talking
_SWAY = 0.2**2  # m²/s that the velocity does not explain
_PACE = 0.3**2  # m²/s² at a birth
_FASTEST = 2.5  # m/s
_POSITION, _VELOCITY = np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])
_TRAVEL = np.eye(4, k=2)


@dataclass(eq=False)
class Walker(Presence):
    """`state` is x, y and their rates, in the fixed frame. Lists are by array."""

    state: Floats
    covariance: Floats
    elevations: Elevations
    support: Floats  # the recent weight of their measurements
    surprise: list[float] = field(default_factory=list)  # the recent mean innovation, in deviations

    @classmethod
    def at(cls, place: Floats, covariance: Floats, n_arrays: int) -> "Walker":
        """Somebody who stands at `place`, give or take `covariance` (2, 2)."""
        whole = _PACE * _VELOCITY
        whole[:2, :2] = covariance
        state = np.array([*place, 0.0, 0.0])
        return cls(state, whole, Elevations(n_arrays), np.ones(n_arrays), [0.0] * n_arrays)

    @property
    def place(self) -> Place:
        """(x, y)."""
        return float(self.state[0]), float(self.state[1])

    def predict(self, elapsed: float, acceleration: float, widest: float) -> None:
        """Move on. `acceleration` is the process noise in m²/s³; `widest` bounds the variance."""
        memory = _SILENT_MEMORY if self.silence else RATE_MEMORY
        keep = math.exp(-elapsed / memory)
        travel = memory * (1 - keep)
        step = _POSITION + travel * _TRAVEL + keep * _VELOCITY
        noise = acceleration * (1 + TURN_GAIN * max(map(abs, self.surprise)) ** 4)
        self.state = step @ self.state
        self.covariance = step @ self.covariance @ step.T
        self.covariance += _SWAY * elapsed * _POSITION + noise * travel * _VELOCITY
        if (excess := (self.covariance[0, 0] + self.covariance[1, 1]) / widest) > 1:
            self.covariance /= excess

    def update(
        self, array: int, centre: Floats, bearing: float, noise: float, elapsed: float
    ) -> None:
        """Correct from one array's `bearing`, whose variance is `noise`."""
        x, y = self.state[0] - centre[0], self.state[1] - centre[1]
        slope = np.array([-y, x, 0, 0]) / max(x * x + y * y, NEAREST**2)
        shared = self.covariance @ slope
        total, innovation = slope @ shared + noise, wrap(bearing - math.atan2(y, x))
        deviations = max(-4.0, min(4.0, innovation / math.sqrt(total)))
        self.surprise[array] = smoothed(self.surprise[array], deviations, elapsed, TURN_MEMORY)
        self.state = self.state + shared * (innovation / total)
        self.covariance = self.covariance - shared[:, None] * (shared / total)
        self.state[2:] /= max(math.hypot(*self.state[2:]) / _FASTEST, 1)

    def stay_within(self, centre: Floats, reach: float) -> None:
        """Parallel bearings would carry them off for ever."""
        way = self.state[:2] - centre[:2]
        if (distance := math.hypot(*way)) > reach:
            way /= distance
            self.state[:2] = centre[:2] + reach * way
            self.state[2:] -= max(float(self.state[2:] @ way), 0) * way
