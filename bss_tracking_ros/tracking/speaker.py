"""One speaker's direction, and the default tracker's Kalman filter of it."""

import math
from dataclasses import dataclass

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.tracking.presence import Presence, smoothed

RATE_MEMORY = 3.0  # seconds in which a walk that is no longer heard slows down
_HEARD_MEMORY = 10.0  # and one that is
_SWAY = math.radians(1) ** 2  # rad²/s of azimuth that the rate does not explain
_NOD = math.radians(4) ** 2  # rad²/s of elevation
WIDEST = math.radians(12) ** 2  # a vaguer track would take its neighbours' measurements
_VAGUEST_ELEVATION = math.radians(13) ** 2
# Measurements of one block share their reflections, so together they say less than their sum.
_DEPENDENCE = 3.0
_ROOM_BIAS = math.radians(2) ** 2
_ELEVATION_NOISE = 4.0  # times the azimuth's, since floor and ceiling reflect
TURN_MEMORY = 0.25  # seconds over which innovations to one side mean a turn
TURN_GAIN = 30.0
# In a crossing the measurements may be the other's, so both hold their course: the rate keeps for
# this many seconds, gets this share of its process noise, and has no more than this variance.
_CROSSING_MEMORY, _CROSSING_NOISE, _CROSSING_RATE = 30.0, 0.05, math.radians(1.3) ** 2
_SOUND = 0.5  # the weight in a block that ends a hush
_PACE_MEMORY, _ANCHOR_MEMORY = 2.0, 1.0  # seconds of sound


def bearing_noise(information: float, trust: float) -> float:
    """The variance of the mean of one block's measurements, whose precision is `information`."""
    return (_DEPENDENCE / (information + 1e-9) + _ROOM_BIAS) / (trust + 1e-9)


@dataclass(eq=False)
class Bearing(Presence):
    """Azimuth and its rate in the fixed frame, and elevation."""

    azimuth: float
    elevation: float
    variance: float
    rate: float = 0.0
    elevation_variance: float = _VAGUEST_ELEVATION

    def nod(self, elapsed: float) -> None:
        """Let the elevation grow vaguer."""
        self.elevation_variance = min(self.elevation_variance + _NOD * elapsed, _VAGUEST_ELEVATION)

    def hear_elevation(self, elevation: float, noise: float) -> None:
        """Correct it from measurements whose mean azimuth has the variance `noise`."""
        gain = self.elevation_variance / (self.elevation_variance + _ELEVATION_NOISE * noise)
        self.elevation += gain * (elevation - self.elevation)
        self.elevation_variance *= 1 - gain


@dataclass(eq=False)
class Speaker(Bearing):
    """With a filter of its own."""

    covariance: float = 0.0  # of azimuth and rate
    rate_variance: float = math.radians(10) ** 2
    surprise: float = 0.0  # the recent mean innovation, in standard deviations
    course: float = 0.0  # their usual rate
    crossing: bool = False  # whether another speaker is next to them
    proven: bool = True  # to have a voice
    doubt: float = 0.0  # of that: the blocks that have spoken against it

    @property
    def place(self) -> float:
        """The azimuth."""
        return self.azimuth

    def predict(self, elapsed: float, acceleration: float) -> None:
        """Move on. `acceleration` is the process noise in rad²/s³, which a turn raises."""
        memory = RATE_MEMORY if self.silence else _HEARD_MEMORY
        noise = acceleration * (1 + TURN_GAIN * self.surprise**4)
        if self.crossing:
            memory, noise = _CROSSING_MEMORY, acceleration * _CROSSING_NOISE
            if (excess := self.rate_variance / _CROSSING_RATE) > 1:
                self.rate_variance /= excess
                self.covariance /= math.sqrt(excess)
        keep = math.exp(-elapsed / memory)
        travel = memory * (1 - keep)
        self.azimuth = wrap(self.azimuth + travel * self.rate)
        self.rate *= keep
        self.variance += travel * (2 * self.covariance + travel * self.rate_variance)
        self.variance += _SWAY * elapsed
        self.covariance = keep * (self.covariance + travel * self.rate_variance)
        self.rate_variance = keep**2 * self.rate_variance + noise * travel
        if (excess := self.variance / WIDEST) > 1:
            self.variance /= excess
            self.covariance /= excess
        self.nod(elapsed)

    def keep_pace(self, evidence: float, elapsed: float) -> None:
        """Follow the `pace`, `anchor` and `hush`, given one block's weight."""
        if evidence > _SOUND:
            memory = min(0.1 + self.spoken / 4, _PACE_MEMORY)  # a first rate is no change of pace
            self.course = smoothed(self.course, self.rate, elapsed, memory)
            self.pace = smoothed(self.pace, abs(self.rate - self.course), elapsed, _PACE_MEMORY)
            self.hush = 0.0
            behind = wrap(self.anchor - self.azimuth) if self.anchor is not None else 0.0
            self.anchor = self.azimuth + smoothed(behind, 0.0, elapsed, _ANCHOR_MEMORY)
        else:
            self.hush += elapsed

    def update(
        self, innovation: float, elevation: float, information: float, trust: float, elapsed: float
    ) -> None:
        """Correct from the mean of one block's measurements, whose precision is `information`."""
        noise = bearing_noise(information, trust)
        total = self.variance + noise
        deviations = max(-4.0, min(4.0, innovation / math.sqrt(total)))
        self.surprise = smoothed(self.surprise, deviations, elapsed, TURN_MEMORY)
        gain, rate_gain = self.variance / total, self.covariance / total
        self.azimuth = wrap(self.azimuth + gain * innovation)
        self.rate += rate_gain * innovation
        self.rate_variance -= rate_gain * self.covariance
        self.covariance *= 1 - gain
        self.variance *= 1 - gain
        self.hear_elevation(elevation, noise)
