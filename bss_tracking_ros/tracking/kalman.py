"""The default tracker: one Kalman filter per speaker, fed by many measurements at once."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Measurements, Tracks
from bss_tracking_ros.tracking import association
from bss_tracking_ros.tracking.births import BirthHistogram
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster, RosterParameters
from bss_tracking_ros.tracking.speaker import Speaker

REFLECTION = 0.1  # of the loudest talker's evidence, which a birth needs beyond its threshold


@dataclass(frozen=True)
class Parameters(RosterParameters):
    """Of `many-measurement-kalman`."""

    birth_threshold: float = parameter(
        1.4, "The evidence that starts a track; lower finds quieter talkers, and ghosts.", (0.1, 25)
    )
    agility_deg: float = parameter(
        10.0, "How much a talker's azimuth rate drifts in a second, in degrees/s.", (0.1, 200)
    )


class ManyMeasurementKalman:
    """Shares each block's measurements softly among the tracks, and updates each track once."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._frame = FixedFrame(array)
        self._births = BirthHistogram(array)
        self._roster: Roster[Speaker] = Roster(parameters, self._frame.apart)
        self._clock = BlockClock()
        self._everybody = 0.0

    def process(self, measurements: Measurements, heading: float = 0.0) -> Tracks:
        """Predict, associate, update, end and start."""
        span = measurements.span
        self._frame.turn(span.end_time, heading)
        elapsed, afresh = self._clock.advance(span)
        if afresh:
            self._roster.forget()
            self._births.forget()
            self._everybody = 0.0
        azimuth, elevation = self._frame.from_array(measurements)
        spread, weight = association.in_azimuth(measurements, elevation)

        speakers = self._roster.live
        for speaker in speakers:
            speaker.predict(elapsed, math.radians(self._parameters.agility_deg) ** 2)
        predicted = np.array([self._prediction(speaker) for speaker in speakers]).reshape(-1, 3)
        sums, unexplained = np.empty((len(speakers), 4)), np.empty(len(weight))
        association.associate(
            azimuth,
            elevation,
            spread,
            weight,
            predicted,
            association.CLUTTER_PRIOR,
            sums,
            unexplained,
        )

        total, loudness = float(weight.sum()), association.loudness(measurements)
        self._everybody = smoothed(self._everybody, loudness * total, elapsed)
        for speaker, own in zip(speakers, sums.tolist(), strict=True):
            evidence, information, innovation, mean_elevation = own
            speaker.listen(loudness * evidence, self._everybody, elapsed)
            innovation *= self._frame.apparent(speaker.azimuth)[1]
            crossing = association.crossing(speaker, self._roster)
            trust = association.trust(speaker, evidence / (total + 1e-9), crossing)
            speaker.update(innovation, mean_elevation, information, trust, elapsed)
        self._roster.retire(elapsed)

        self._births.add(elapsed, azimuth, elevation, spread, unexplained, measurements.frequency)
        loudest = max((speaker.evidence for speaker in speakers), default=0.0) / loudness
        for candidate in self._births.peaks(
            self._parameters.birth_threshold + REFLECTION * loudest
        ):
            born = Speaker(candidate.azimuth, candidate.elevation, (candidate.spread / 2) ** 2)
            if self._roster.admit(born, candidate.spread):
                self._births.claim(candidate)
                break
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), heading)

    def _prediction(self, speaker: Speaker) -> tuple[float, float, float]:
        prior = association.prior_share(speaker.evidence)
        return self._frame.apparent(speaker.azimuth)[0], speaker.variance, prior
