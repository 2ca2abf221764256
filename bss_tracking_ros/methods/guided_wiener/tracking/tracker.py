"""The default tracker: one Kalman filter per speaker, fed by many measurements at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import AT_REST, Floats, Measurements, RobotPose, Tracks
from bss_tracking_ros.methods.guided_wiener.tracking.initiator import Newcomers
from bss_tracking_ros.methods.guided_wiener.tracking.voice_classifier import VoiceJudge
from bss_tracking_ros.tracking import association
from bss_tracking_ros.tracking.births import REFLECTION, BirthHistogram
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster, RosterParameters
from bss_tracking_ros.tracking.speaker import Speaker

_PASSING = 3.0  # seconds of silence for which a neighbour is still somebody to get past
# Other sounds have no track to claim them, and would drag a silent one away. So after this many
# seconds it keeps to its place, and its speaker comes back elsewhere as a birth, if a voice.
_WAITING, _WAITING_WIDTH = 0.5, math.radians(5) ** 2
_GAP = 0.2  # seconds from one block to the next, after which the sound before is no cue


@dataclass(frozen=True)
class Parameters(RosterParameters):
    """Of `many-measurement-kalman`."""

    birth_threshold: float = parameter(
        1.4, "The evidence that starts a track; lower finds quieter talkers, and ghosts.", (0.1, 25)
    )
    agility_deg: float = parameter(
        10.0, "How much a talker's azimuth rate drifts in a second, in degrees/s.", (0.1, 200)
    )
    speech_only: bool = parameter(
        True, "Start tracks only for voices. It needs one array, and `steered-response`."
    )


class ManyMeasurementKalman:
    """Shares each block's measurements softly among the tracks, and updates each track once."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._frame = FixedFrame(array)
        self._births = BirthHistogram(array)
        self._roster: Roster[Speaker] = Roster(parameters, self._frame.apart)
        self._newcomers = Newcomers(
            self._births, self._roster, VoiceJudge(array), self._frame.apart
        )
        self._clock = BlockClock()
        self._acceleration = math.radians(parameters.agility_deg) ** 2
        self._everybody, self._judging = 0.0, False

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """Predict, associate, update, end and start."""
        span = measurements.span
        self._frame.turn(span.end_time, pose)
        elapsed, afresh = self._clock.advance(span)
        if afresh:
            self._roster.forget()
            self._births.forget()
            self._newcomers.forget()
            self._everybody = 0.0
        elif elapsed > _GAP:
            self._newcomers.judge.forget()
        azimuth, elevation = self._frame.from_array(measurements)
        spread, weight = association.in_azimuth(measurements, elevation)
        heard = azimuth, elevation, spread, weight

        speakers = self._roster.live
        for speaker in speakers:
            speaker.predict(elapsed, self._acceleration)
        sums, unexplained = self._associate(heard, speakers)
        if len(proven := [speaker for speaker in speakers if speaker.proven]) < len(speakers):
            _, unexplained = self._associate(heard, proven)

        total, loudness = float(np.add.reduce(weight)), association.loudness(measurements)
        self._everybody = smoothed(self._everybody, loudness * total, elapsed)
        for speaker, own in zip(speakers, sums.tolist(), strict=True):
            evidence, information, innovation, mean_elevation = own
            speaker.listen(loudness * evidence, self._everybody, elapsed)
            innovation *= self._frame.apparent(speaker.azimuth)[1]
            speaker.crossing = association.crossing(speaker, self._roster, _PASSING)
            trust = association.trust(speaker, evidence / (total + 1e-9), speaker.crossing)
            speaker.update(innovation, mean_elevation, information, trust, elapsed)
            speaker.keep_pace(loudness * evidence, elapsed)
        self._roster.retire(elapsed)

        self._births.add(elapsed, azimuth, elevation, spread, unexplained, measurements.frequency)
        threshold = self._parameters.birth_threshold
        loudest = max([speaker.evidence for speaker in proven], default=0.0) / loudness
        judge, columns = self._newcomers.judge, (azimuth, elevation, spread, unexplained, weight)
        self._judging = self._parameters.speech_only and judge.listen(measurements, columns)
        if self._judging:
            self._newcomers.consider(threshold, loudest, elapsed)
        else:
            for candidate in self._births.peaks(threshold + REFLECTION * loudest):
                if self._newcomers.admit(candidate, proven=True):
                    break
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), pose)

    def _associate(
        self, heard: tuple[Floats, Floats, Floats, Floats], speakers: Sequence[Speaker]
    ) -> tuple[Floats, Floats]:
        """The `sums` and `unexplained` of `association.associate`."""
        apparent, prior = self._frame.apparent, association.prior_share
        rows = [(apparent(s.azimuth)[0], self._width(s), prior(s.evidence)) for s in speakers]
        predicted, sums = np.array(rows).reshape(-1, 3), np.empty((len(rows), 4))
        left = np.empty(len(heard[0]))
        association.associate(*heard, predicted, association.CLUTTER_PRIOR, sums, left)
        return sums, left

    def _width(self, speaker: Speaker) -> float:
        """The variance with which a track takes measurements."""
        waits = self._judging and speaker.silence > _WAITING
        return min(speaker.variance, _WAITING_WIDTH) if waits else speaker.variance
