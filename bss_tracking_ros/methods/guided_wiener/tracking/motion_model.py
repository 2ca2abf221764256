"""The Kalman filter of a speaker's azimuth and its rate."""

import math

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.methods.guided_wiener.tracking.speaker import Speaker
from bss_tracking_ros.tracking.bearing import MAX_AZIMUTH_VARIANCE
from bss_tracking_ros.tracking.presence import smoothed

# Seconds in which a walk that is no longer heard slows down. Rule `silent-memory` buys 0.005 of
# precision beside dishes and of identity with restless talkers.
SILENT_RATE_MEMORY = 3.0
# Seconds in which a walk that is heard slows down. Rule `talking-memory` buys 0.3° and 0.012 of
# identity in crossings.
TALKING_RATE_MEMORY = 10.0
# rad²/s of azimuth that the rate does not explain. Rule `sway` buys 0.004 of identity in crossings.
SWAY_NOISE = math.radians(1) ** 2
MANOEUVRE_MEMORY = 0.25  # seconds over which innovations to one side mean a turn
# How much such innovations raise the process noise. Rule `manoeuvre` buys 0.05 of identity and 0.5°
# with restless talkers.
MANOEUVRE_GAIN = 30.0
# rad²/s²: the most that the rate's variance may be in a crossing. The measurements may then be the
# other's, so both hold their course. Rule `crossing` buys 0.03 of identity in crossings.
CROSSING_RATE_VARIANCE = math.radians(1.3) ** 2


def manoeuvre_factor(normalized_innovation: float) -> float:
    """The factor on the process noise of a speaker whose innovations keep to one side."""
    return 1 + MANOEUVRE_GAIN * normalized_innovation**4


def mean_innovation(mean: float, innovation: float, variance: float, elapsed: float) -> float:
    """The running `mean` of the normalized innovations, after one with this `variance`."""
    return smoothed(mean, innovation / math.sqrt(variance), elapsed, MANOEUVRE_MEMORY)


class MotionModel:
    """A damped constant-velocity model, whose process noise rises in a manoeuvre.

    `agility` is how much the rate drifts in a second, in rad/s.
    """

    def __init__(self, agility: float) -> None:
        self._process_noise = agility**2

    def predict(self, speaker: Speaker, elapsed: float) -> None:
        """Move the speaker on by `elapsed` seconds."""
        memory = SILENT_RATE_MEMORY if speaker.silence else TALKING_RATE_MEMORY
        noise = self._process_noise * manoeuvre_factor(speaker.normalized_innovation)
        if speaker.crossing and (excess := speaker.rate_variance / CROSSING_RATE_VARIANCE) > 1:
            speaker.rate_variance /= excess
            speaker.covariance /= math.sqrt(excess)

        keep = math.exp(-elapsed / memory)
        travel = memory * (1 - keep)
        speaker.azimuth = wrap(speaker.azimuth + travel * speaker.rate)
        speaker.rate *= keep
        speaker.variance += travel * (2 * speaker.covariance + travel * speaker.rate_variance)
        speaker.variance += SWAY_NOISE * elapsed
        speaker.covariance = keep * (speaker.covariance + travel * speaker.rate_variance)
        speaker.rate_variance = keep**2 * speaker.rate_variance + noise * travel
        if (excess := speaker.variance / MAX_AZIMUTH_VARIANCE) > 1:
            speaker.variance /= excess
            speaker.covariance /= excess
        speaker.predict_elevation(elapsed)

    def update(
        self, speaker: Speaker, innovation: float, elevation: float, noise: float, elapsed: float
    ) -> None:
        """Correct the speaker from the mean of one block's measurements, of variance `noise`."""
        innovation_variance = speaker.variance + noise
        speaker.normalized_innovation = mean_innovation(
            speaker.normalized_innovation, innovation, innovation_variance, elapsed
        )
        gain = speaker.variance / innovation_variance
        rate_gain = speaker.covariance / innovation_variance
        speaker.azimuth = wrap(speaker.azimuth + gain * innovation)
        speaker.rate += rate_gain * innovation
        speaker.rate_variance -= rate_gain * speaker.covariance
        speaker.covariance *= 1 - gain
        speaker.variance *= 1 - gain
        speaker.update_elevation(elevation, noise)
