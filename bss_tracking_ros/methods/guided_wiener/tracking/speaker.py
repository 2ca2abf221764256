"""One speaker as the default tracker has them."""

import math
from dataclasses import dataclass

from bss_tracking_ros.tracking.bearing import Bearing
from bss_tracking_ros.tracking.presence import Presence

BIRTH_RATE_VARIANCE = math.radians(10) ** 2  # rad²/s² of a new track's azimuth rate


@dataclass(eq=False)
class Speaker(Bearing):
    """A bearing, with the rest of its Kalman filter's state and of its track's history."""

    # For the motion model.
    covariance: float = 0.0  # of azimuth and rate
    rate_variance: float = BIRTH_RATE_VARIANCE
    normalized_innovation: float = 0.0  # the recent mean innovation, in standard deviations
    crossing: bool = False  # whether another speaker is next to them

    # For the initiator.
    confirmed: bool = True  # whether they have clearly had a voice; else the track is tentative
    blocks_against: float = 0.0  # of a tentative track: the blocks that sounded like no voice

    # For the identity policy.
    usual_rate: float = 0.0  # rad/s, over the last seconds of their speech
    rate_deviation: float = 0.0  # rad/s: how far their rate has lately been from the usual one
    time_since_sound: float = 0.0  # seconds; `silence` starts later, since activity is smoothed
    earlier_azimuth: float | None = None  # that of about a second of speech ago

    def inherit(self, earlier: Presence) -> None:
        """Somebody who moved about before still does."""
        super().inherit(earlier)
        if isinstance(earlier, Speaker):
            self.rate_deviation = earlier.rate_deviation
