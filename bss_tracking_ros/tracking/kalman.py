"""The default tracker: one Kalman filter per speaker, fed by many measurements at once."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.grid import alias_frequency
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import Floats, Measurements, Span, Tracks
from bss_tracking_ros.tracking.association import associate
from bss_tracking_ros.tracking.births import BirthHistogram
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.roster import Roster
from bss_tracking_ros.tracking.speaker import Speaker, smoothed

_UNKNOWN_SPREAD = math.radians(7)
_SHARP = math.radians(4)  # a vaguer measurement counts for less
_LOWEST_ALIAS = 1000.0  # Hz: on a wide array, too little of speech lies below its own
_CLUTTER_PRIOR, _TRACK_PRIOR, _EVIDENCE_PRIOR = 0.3, 0.2, 0.3  # in measurements' weights
# Tracks this near take each other's measurements, so they rely on their motion to get past.
_CROSSING, _CROSSING_TRUST, _CROSSING_SILENCE = math.radians(14), 0.2, 1.0
_OWN_SHARE = 0.3  # a track with less of a block may be hearing another talker's reflections
_REFLECTION = 0.1  # of the loudest talker's evidence, which a birth needs beyond its threshold


@dataclass(frozen=True)
class Parameters:
    """Of `many-measurement-kalman`."""

    max_speakers: int = parameter(
        4, "The most speakers at once, and the number of audio slots.", (1, 16)
    )
    birth_threshold: float = parameter(
        1.4, "The evidence that starts a track; lower finds quieter talkers, and ghosts.", (0.1, 25)
    )
    hold: float = parameter(5.0, "Seconds of silence after which a track ends.", (0.1, 3600))
    id_memory: float = parameter(
        30.0, "Seconds of silence after which an ended track's id is not given back.", (0, 3600)
    )
    id_reach_deg: float = parameter(
        35.0, "The furthest that a speaker can move in a pause and keep their id.", (0, 180)
    )
    agility_deg: float = parameter(
        10.0, "How much a talker's azimuth rate drifts in a second, in degrees/s.", (0.1, 200)
    )


class ManyMeasurementKalman:
    """Shares each block's measurements softly among the tracks, and updates each track once."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._frame = FixedFrame(array)
        self._births = BirthHistogram(max(alias_frequency(array), _LOWEST_ALIAS))
        self._roster = Roster(
            parameters.max_speakers,
            parameters.hold,
            parameters.id_memory,
            math.radians(parameters.id_reach_deg),
            self._frame.apart,
        )
        self._time = math.inf
        self._everybody = 0.0

    def process(self, measurements: Measurements, heading: float = 0.0) -> Tracks:
        """Predict, associate, update, end and start."""
        span = measurements.span
        self._frame.turn(span.end_time, heading)
        elapsed = self._advance(span)
        azimuth, elevation = self._frame.from_array(measurements)
        spread, weight = _in_azimuth(measurements, elevation)

        speakers = self._roster.live
        for speaker in speakers:
            speaker.predict(elapsed, math.radians(self._parameters.agility_deg) ** 2)
        predicted = np.array([self._prediction(speaker) for speaker in speakers]).reshape(-1, 3)
        sums, unexplained = np.empty((len(speakers), 4)), np.empty(len(weight))
        associate(azimuth, elevation, spread, weight, predicted, _CLUTTER_PRIOR, sums, unexplained)

        total = float(weight.sum())
        self._everybody = smoothed(self._everybody, total, elapsed)
        for speaker, own in zip(speakers, sums.tolist(), strict=True):
            evidence, information, innovation, mean_elevation = own
            speaker.listen(evidence, self._everybody, elapsed)
            innovation *= self._frame.apparent(speaker.azimuth)[1]
            trust = self._trust(speaker, evidence / (total + 1e-9))
            speaker.update(innovation, mean_elevation, information, trust, elapsed)
        self._roster.retire(elapsed)

        self._births.add(elapsed, azimuth, elevation, spread, unexplained, measurements.frequency)
        loudest = max((speaker.evidence for speaker in speakers), default=0.0)
        for candidate in self._births.peaks(
            self._parameters.birth_threshold + _REFLECTION * loudest
        ):
            if self._roster.admit(candidate):
                self._births.claim(candidate)
                break
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), heading)

    def _advance(self, span: Span) -> float:
        """Seconds since the last block, gaps included. A new input starts with no tracks."""
        start = span.first_sample / span.rate
        if start < self._time:
            self._roster.forget()
            self._births.forget()
            self._time, self._everybody = start, 0.0
        elapsed = span.end_time - self._time
        self._time = math.inf if span.last else span.end_time
        return elapsed

    def _prediction(self, speaker: Speaker) -> tuple[float, float, float]:
        prior = _TRACK_PRIOR + _EVIDENCE_PRIOR * speaker.evidence
        return self._frame.apparent(speaker.azimuth)[0], speaker.variance, prior

    def _trust(self, speaker: Speaker, share: float) -> float:
        """How far to believe that a block's measurements, of which it has `share`, are its own."""
        near = self._roster.neighbours(speaker, _CROSSING)
        crossing = any(other.silence < _CROSSING_SILENCE for other in near)
        trust = speaker.activity**2 * min(share / _OWN_SHARE, 1)
        return trust * _CROSSING_TRUST if crossing else trust


def _in_azimuth(measurements: Measurements, elevation: Floats) -> tuple[Floats, Floats]:
    """Each measurement's spread and weight as an azimuth.

    Towards the zenith azimuth loses its meaning, and that is also where a flat array puts diffuse
    sound and anything that all its channels share.
    """
    level = np.maximum(np.cos(elevation), 0.05)
    spread = np.where(measurements.spread > 0, measurements.spread, _UNKNOWN_SPREAD)
    return spread / level, measurements.weight * level**2 * np.minimum(_SHARP / spread, 1)
