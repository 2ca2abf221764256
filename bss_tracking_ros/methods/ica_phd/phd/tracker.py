"""The GM-PHD filter with the project's ids."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import AT_REST, TALKING, Measurements, RobotPose, Tracks
from bss_tracking_ros.methods.ica_phd.phd.amplitude import likelihood_ratio
from bss_tracking_ros.methods.ica_phd.phd.intensity import NOBODY, Intensity
from bss_tracking_ros.methods.ica_phd.phd.scans import Scan, Scans
from bss_tracking_ros.tracking.bearing import Bearing
from bss_tracking_ros.tracking.fixed_frame import WINDOW_AGE, FixedFrame
from bss_tracking_ros.tracking.parameters import RosterParameters
from bss_tracking_ros.tracking.presence import BlockClock
from bss_tracking_ros.tracking.roster import Roster

_PLACES = np.radians(np.arange(0, 360, 15))  # of the births' Gaussians
_BIRTH = np.diag(np.radians([10, 8]) ** 2)
_SNR_DB = 3.0, 12.0  # between which a talker's peak stands above clutter
_RATE_MEMORY = 10.0  # seconds
_HELD = 0.2  # a lighter label no longer moves its track
_NEAR = math.radians(9)  # peaks within this give a track its elevation
_SPREAD = math.radians(1)


@dataclass(frozen=True)
class Parameters(RosterParameters):
    """Of `gm-phd`."""

    detection: float = parameter(
        0.5, "The probability that a talker gives a peak in a scan.", (0.05, 0.99)
    )
    survival: float = parameter(
        0.99, "The probability that a talker stays for another scan.", (0.5, 1)
    )
    clutter: float = parameter(
        10.0, "The false peaks in a scan; higher gives fewer tracks.", (0.01, 1e4)
    )
    births: float = parameter(0.1, "The talkers that are expected to start in a scan.", (1e-6, 1))
    amplitudes: bool = parameter(True, "Whether a higher peak is likelier to be a talker's.")
    noise_deg: float = parameter(3.2, "The standard deviation of a peak's azimuth.", (0.5, 45))
    drift_deg: float = parameter(
        4.0, "How far an azimuth strays from its course in a second.", (0.1, 90)
    )
    agility_deg: float = parameter(
        6.0, "How much a talker's rate of turn drifts in a second, in degrees/s.", (0, 200)
    )


@dataclass(eq=False, kw_only=True)
class _Speaker(Bearing):
    label: int


class PhdTracker:
    """A label that weighs a half or more is a talker. Between scans, tracks keep their course."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters = parameters
        self._frame, self._clock = FixedFrame(array), BlockClock()
        self._roster: Roster[_Speaker] = Roster(parameters, self._frame.angle_between)
        self._scans, self._intensity, self._labels = Scans(), NOBODY, 0
        self._waited = 0.0  # seconds since the last scan

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """Move the tracks on, and filter a scan if one is complete."""
        span = measurements.span
        self._frame.turn(span.end_time, pose)
        elapsed, is_new_input = self._clock.advance(span)
        if is_new_input:
            self._roster.forget()
            self._scans, self._intensity, self._waited = Scans(), NOBODY, 0.0
        self._waited += elapsed
        for speaker in self._roster.live:
            speaker.azimuth += speaker.rate * min(elapsed, _RATE_MEMORY)
            speaker.rate *= math.exp(-elapsed / _RATE_MEMORY)
            speaker.predict_elevation(elapsed)
        azimuth, elevation = self._frame.from_array(measurements)
        azimuth = self._frame.beside(azimuth, [speaker.azimuth for speaker in self._roster.live])
        if scan := self._scans.add(measurements, azimuth, elevation):
            self._filter(scan)
            self._extract(scan)
        for speaker in self._roster.live:
            speaker.pass_time(elapsed)
        self._roster.delete(elapsed)
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), pose)

    def _filter(self, scan: Scan) -> None:
        """Predict, add births, update, prune and merge."""
        own, keep = self._parameters, math.exp(-self._waited / _RATE_MEMORY)
        travel, self._waited = _RATE_MEMORY * (1 - keep), 0.0
        noise = travel * np.diag(np.radians([own.drift_deg, own.agility_deg]) ** 2)
        predicted = self._intensity.predicted(
            np.array([[1, travel], [0, keep]]), noise, own.survival
        )
        count = len(_PLACES)
        births = Intensity(
            np.full(count, own.births / count),
            np.outer(_PLACES, (1.0, 0.0)),
            np.tile(_BIRTH, (count, 1, 1)),
            np.full(count, -1),
        )
        ratio = (
            likelihood_ratio(scan.amplitude, *_SNR_DB) if own.amplitudes else 1 + 0 * scan.amplitude
        )
        variances = np.full(len(ratio), math.radians(own.noise_deg) ** 2)
        updated = predicted.joined(births).updated(
            scan.azimuth, variances, own.detection, own.clutter / math.tau / ratio
        )
        updated.weights[len(predicted.weights) :][:count] = 0  # births that nothing bore out
        self._intensity = updated.reduced()
        # Of two Gaussians with one label, the lighter is somebody else.
        labels = self._intensity.labels
        for index in range(len(labels)):
            if labels[index] < 0 or labels[index] in labels[:index]:
                labels[index], self._labels = self._labels, self._labels + 1

    def _extract(self, scan: Scan) -> None:
        """Bring the speakers up to date, and admit the labels that are heavy enough."""
        known = {speaker.label: speaker for speaker in self._roster.live}
        for each in known.values():
            each.activity = 0.0
        rows = list(zip(*self._intensity, strict=True))
        for weight, (azimuth, rate), covariance, label in sorted(
            rows, key=lambda row: row[3] not in known
        ):
            speaker = known.get(label)
            if not speaker and weight < TALKING:
                continue
            near = scan.amplitude * (np.abs(wrap(scan.azimuth - azimuth)) < _NEAR)
            elevation = float(near @ scan.elevation / (near.sum() + 1e-9))
            now = float(azimuth + (scan.age - WINDOW_AGE) * rate)
            if not speaker:
                speaker = _Speaker(now, elevation, 0.0, label=int(label))
                self._roster.admit(speaker, _SPREAD)
            elif near.any():
                speaker.update_elevation(elevation, math.radians(3) ** 2)
            if weight > _HELD:
                speaker.azimuth, speaker.rate = now, float(rate)
            speaker.variance, speaker.activity = float(covariance[0, 0]), min(float(weight), 1.0)
