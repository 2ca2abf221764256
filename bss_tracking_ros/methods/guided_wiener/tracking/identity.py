"""The default tracker's identity policy, which allows for speakers who move back and forth."""

import math

from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.methods.guided_wiener.tracking.speaker import Speaker
from bss_tracking_ros.tracking import identity
from bss_tracking_ros.tracking.identity import IdentityPolicy
from bss_tracking_ros.tracking.presence import smoothed

SOUND_EVIDENCE = 0.5  # the evidence in a block that counts as the speaker's sound
RATE_MEMORY = 2.0  # seconds of sound over which the rate and its deviation are averaged
# Seconds of sound by which `earlier_azimuth` lags. A track overshoots where its speaker turns back,
# so they are also sought there. Rule `restless-earlier` buys 0.07 of identity with restless
# talkers.
EARLIER_MEMORY = 1.0
# rad/s of deviation from their usual rate, from which a speaker counts as restless. Rule `restless`
# buys 0.13 of identity and saves 0.7 extra ids with such talkers.
RESTLESS_DEVIATION = math.radians(5)
STRAY_TIME = 1.5  # seconds for which a restless speaker may have moved at that deviation


def note_motion(speaker: Speaker, evidence: float, elapsed: float) -> None:
    """Keep what `RestlessIdentityPolicy` knows of a speaker, given one block's `evidence`."""
    if evidence <= SOUND_EVIDENCE:
        speaker.time_since_sound += elapsed
        return
    speaker.time_since_sound = 0.0
    memory = min(0.1 + speaker.spoken / 4, RATE_MEMORY)  # a track's first rate is its usual one
    speaker.usual_rate = smoothed(speaker.usual_rate, speaker.rate, elapsed, memory)
    deviation = abs(speaker.rate - speaker.usual_rate)
    speaker.rate_deviation = smoothed(speaker.rate_deviation, deviation, elapsed, RATE_MEMORY)
    earlier = speaker.earlier_azimuth
    behind = 0.0 if earlier is None else wrap(earlier - speaker.azimuth)
    speaker.earlier_azimuth = speaker.azimuth + smoothed(behind, 0.0, elapsed, EARLIER_MEMORY)


class RestlessIdentityPolicy(IdentityPolicy[Speaker]):
    """A speaker whose rate keeps changing may be well away from their track.

    While their track still gets sound, no birth may start in that zone. Once it gets none, a birth
    there carries on their track.
    """

    def occupies(self, talker: Speaker, place: float, clearance: float) -> bool:
        """Whether sound from `place` is that of `talker`, and their track needs no new start."""
        if self._may_have_strayed(talker, place):
            return talker.time_since_sound < identity.PAUSE
        return super().occupies(talker, place, clearance)

    def could_be_at(self, speaker: Speaker, place: float, clearance: float, is_live: bool) -> bool:
        """Whether `speaker` has left their track for `place`, or has walked there in silence."""
        lost = is_live and speaker.time_since_sound >= identity.PAUSE
        if lost and self._may_have_strayed(speaker, place):
            return True
        return super().could_be_at(speaker, place, clearance, is_live)

    def _may_have_strayed(self, speaker: Speaker, place: float) -> bool:
        if speaker.rate_deviation < RESTLESS_DEVIATION or speaker.earlier_azimuth is None:
            return False
        stray = identity.MIN_SEPARATION + STRAY_TIME * speaker.rate_deviation
        starts = speaker.azimuth, speaker.earlier_azimuth
        return min(self.angle_between(at, place) for at in starts) < min(stray, self.max_angle)
