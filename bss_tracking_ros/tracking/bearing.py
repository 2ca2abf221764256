"""A speaker's direction as any tracker of one array has it, and the noise of its measurements."""

import math
from dataclasses import dataclass
from typing import Any

from bss_tracking_ros.tracking.presence import Presence

# rad². A vaguer track would take its neighbours' measurements. Rule `max-variance` buys 0.005 of
# identity beside dishes.
MAX_AZIMUTH_VARIANCE = math.radians(12) ** 2
MAX_ELEVATION_VARIANCE = math.radians(13) ** 2  # rad², which a new track starts with
ELEVATION_PROCESS_NOISE = math.radians(4) ** 2  # rad²/s
# An elevation's measurement noise over an azimuth's. It is larger since floor and ceiling reflect.
ELEVATION_NOISE_RATIO = 4.0
# The variance of a block's mean over that of independent measurements: they share reflections. Rule
# `correlation` buys 0.01 of identity in crossings, and costs 0.04 with restless talkers.
CORRELATION_FACTOR = 3.0
# rad² that no number of measurements averages away. Rule `room-bias` saves an extra id on one
# measured head in seven, and on one of AV16.3's two arrays. It costs 0.02 of identity with restless
# talkers.
ROOM_BIAS_VARIANCE = math.radians(2) ** 2


def bearing_noise(information: float, trust: float) -> float:
    """The variance of the mean of one block's measurements, whose precision is `information`.

    `trust`, from 0 to 1, says how surely they are this speaker's.
    """
    return (CORRELATION_FACTOR / (information + 1e-9) + ROOM_BIAS_VARIANCE) / (trust + 1e-9)


@dataclass(eq=False)
class Bearing(Presence):
    """Azimuth and its rate in the fixed frame, and elevation with a scalar Kalman filter."""

    azimuth: float
    elevation: float
    variance: float  # of the azimuth
    rate: float = 0.0  # rad/s
    elevation_variance: float = MAX_ELEVATION_VARIANCE

    @property
    def place(self) -> Any:
        """The azimuth, unless a tracker tells speakers apart by more."""
        return self.azimuth

    def predict_elevation(self, elapsed: float) -> None:
        """Add the elevation's process noise."""
        grown = self.elevation_variance + ELEVATION_PROCESS_NOISE * elapsed
        self.elevation_variance = min(grown, MAX_ELEVATION_VARIANCE)

    def update_elevation(self, elevation: float, azimuth_noise: float) -> None:
        """Correct it from measurements whose mean azimuth has the variance `azimuth_noise`."""
        noise = ELEVATION_NOISE_RATIO * azimuth_noise
        gain = self.elevation_variance / (self.elevation_variance + noise)
        self.elevation += gain * (elevation - self.elevation)
        self.elevation_variance *= 1 - gain
