"""One speaker's Kalman filter, and whether they talk."""

import math
from dataclasses import dataclass

from bss_tracking_ros.core.directions import wrap

_RATE_MEMORY = 3.0  # seconds in which a walk that is no longer heard slows down
_SWAY = math.radians(1) ** 2  # rad²/s of azimuth that the rate does not explain
_NOD = math.radians(4) ** 2  # rad²/s of elevation
_WIDEST = math.radians(12) ** 2  # a vaguer track would take its neighbours' measurements
_VAGUEST_ELEVATION = math.radians(13) ** 2
# Measurements of one block share their reflections, so together they say less than their sum.
_DEPENDENCE = 3.0
_ROOM_BIAS = math.radians(2) ** 2
_ELEVATION_NOISE = 4.0  # times the azimuth's, since floor and ceiling reflect
_TURN_MEMORY = 0.25  # seconds over which innovations to one side mean a turn
_TURN_GAIN = 30.0
_EVIDENCE_MEMORY = 0.12  # seconds
_QUIET, _QUIET_SHARE = 0.3, 0.08  # weight per block, and share of all, at an activity of a half


def smoothed(value: float, fresh: float, elapsed: float, memory: float = _EVIDENCE_MEMORY) -> float:
    """`value`, moved towards `fresh` with a time constant of `memory`."""
    return fresh + math.exp(-elapsed / memory) * (value - fresh)


@dataclass(eq=False)
class Speaker:
    """Azimuth and its rate in the fixed frame, and elevation. Times are in seconds."""

    azimuth: float
    elevation: float
    variance: float
    last_heard: float  # the azimuth at which they last talked
    id: int = 0
    slot: int = 0
    rate: float = 0.0
    covariance: float = 0.0  # of azimuth and rate
    rate_variance: float = math.radians(10) ** 2
    elevation_variance: float = _VAGUEST_ELEVATION
    surprise: float = 0.0  # the recent mean innovation, in standard deviations
    evidence: float = 1.0  # the recent weight of their measurements, per block
    activity: float = 1.0
    silence: float = 0.0  # since they last talked
    spoken: float = 0.0  # in all
    shadowed: float = 0.0  # for how long a better-known track has stood in the same place

    def predict(self, elapsed: float, acceleration: float) -> None:
        """Move on. `acceleration` is the process noise in rad²/s³, which a turn raises."""
        keep = math.exp(-elapsed / _RATE_MEMORY)
        travel = _RATE_MEMORY * (1 - keep)
        self.azimuth = wrap(self.azimuth + travel * self.rate)
        self.rate *= keep
        self.variance += travel * (2 * self.covariance + travel * self.rate_variance)
        self.variance += _SWAY * elapsed
        self.covariance = keep * (self.covariance + travel * self.rate_variance)
        noise = acceleration * (1 + _TURN_GAIN * self.surprise**4)
        self.rate_variance = keep**2 * self.rate_variance + noise * travel
        if (excess := self.variance / _WIDEST) > 1:
            self.variance /= excess
            self.covariance /= excess
        self.elevation_variance = min(self.elevation_variance + _NOD * elapsed, _VAGUEST_ELEVATION)

    def listen(self, evidence: float, everybody: float, elapsed: float) -> None:
        """Update the activity from one block's weight, given the recent weight of `everybody`."""
        self.evidence = smoothed(self.evidence, evidence, elapsed)
        quiet = _QUIET + _QUIET_SHARE * everybody
        self.activity = self.evidence**2 / (self.evidence**2 + quiet**2)
        if self.activity >= 0.5:
            self.silence, self.last_heard = 0.0, self.azimuth
            self.spoken += elapsed
        else:
            self.silence += elapsed

    def update(
        self, innovation: float, elevation: float, information: float, trust: float, elapsed: float
    ) -> None:
        """Correct from the mean of one block's measurements, whose precision is `information`."""
        noise = (_DEPENDENCE / (information + 1e-9) + _ROOM_BIAS) / (trust + 1e-9)
        total = self.variance + noise
        deviations = max(-4.0, min(4.0, innovation / math.sqrt(total)))
        self.surprise = smoothed(self.surprise, deviations, elapsed, _TURN_MEMORY)
        gain, rate_gain = self.variance / total, self.covariance / total
        self.azimuth = wrap(self.azimuth + gain * innovation)
        self.rate += rate_gain * innovation
        self.rate_variance -= rate_gain * self.covariance
        self.covariance *= 1 - gain
        self.variance *= 1 - gain
        gain = self.elevation_variance / (self.elevation_variance + _ELEVATION_NOISE * noise)
        self.elevation += gain * (elevation - self.elevation)
        self.elevation_variance *= 1 - gain
