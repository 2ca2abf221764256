"""A particle filter for each speaker, and one that searches, with the project's ids."""

import math
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import wrap
from bss_tracking_ros.core.types import AT_REST, Floats, Measurements, RobotPose, Tracks
from bss_tracking_ros.dsp.free_field import unaliased_limit
from bss_tracking_ros.methods.particle_mask.tracking.likelihood import PseudoLikelihood, log_ratio
from bss_tracking_ros.methods.particle_mask.tracking.parameters import Parameters
from bss_tracking_ros.methods.particle_mask.tracking.particles import AzimuthParticles
from bss_tracking_ros.methods.particle_mask.tracking.search import Found, Search
from bss_tracking_ros.tracking import association
from bss_tracking_ros.tracking.bearing import Bearing, bearing_noise
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster

_SHARP, _SHARPEST = math.radians(4), 2.0  # a peak of that spread has its own weight; at most this
_BIRTH_POWER, _ALIASED = 1.2, 0.15  # of a peak in the search, and times this if it may be an alias
_SILENT = 0.02  # the prior of a track without activity, for explaining a peak
_CLAIM, _SILENT_CLAIM = 4.0, 0.2  # the same two against the search
_OWN_SHARE = 0.35  # a track with less of a step may be hearing another talker's reflections
_LATELY = 0.3  # seconds for which a talker keeps the search away
_END = 0.5  # of the threshold
_SWAY, _FIRST_RATE = math.radians(2), math.radians(10)
_SPREAD = math.radians(3)  # of a detection


@dataclass(eq=False, kw_only=True)
class _Speaker(Bearing):
    particles: AzimuthParticles
    ratio: float  # the smoothed log likelihood ratio (21)


class TrackBeforeDetect:
    """Each filter sees the pseudo-likelihood of the peaks that no other track explains."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters, self._gate = parameters, math.radians(parameters.gate_deg)
        self._frame, self._clock = FixedFrame(array), BlockClock()
        self._roster: Roster[_Speaker] = Roster(parameters, self._frame.angle_between)
        self._likelihood = PseudoLikelihood(math.radians(parameters.spread_deg), parameters.floor)
        self._unaliased = unaliased_limit(array)
        self._search = Search(parameters)

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """One step for each of the block's two frames."""
        span = measurements.span
        self._frame.turn(span.end_time, pose)
        elapsed, is_new_input = self._clock.advance(span)
        if is_new_input:
            self._roster.forget()
            self._search = Search(self._parameters)
        rng = np.random.default_rng([self._parameters.seed, span.first_sample])
        peaks, offset = self._peaks(measurements), measurements.offset
        late = offset > offset.sum() / max(len(offset), 1)
        half = span.n_samples / span.rate / 2
        self._step(peaks[:, ~late], elapsed - half, rng)
        self._step(peaks[:, late], half, rng)
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), pose)

    def _peaks(self, measurements: Measurements) -> Floats:
        """Rows of azimuth, elevation, and the power in a track's and the search's likelihood."""
        speakers = self._roster.live
        azimuth, elevation = self._frame.from_array(measurements)
        azimuth = self._frame.beside(azimuth, [speaker.azimuth for speaker in speakers])
        spread, weight = association.in_azimuth(measurements, elevation)
        claims = [_SILENT_CLAIM + _CLAIM * speaker.activity for speaker in speakers]
        left = association.unexplained(azimuth, spread, weight, speakers, claims)
        left *= _BIRTH_POWER * np.where(measurements.frequency < self._unaliased, 1, _ALIASED)
        weight = weight * np.minimum(_SHARP / spread, _SHARPEST)
        return np.array(
            [azimuth, elevation, association.evidence_gain(measurements) * weight, left]
        )

    def _step(self, peaks: Floats, elapsed: float, rng: np.random.Generator) -> None:
        """Follow, end and start."""
        (azimuth, elevation, weight, fresh), speakers = peaks, list(self._roster.live)
        rows = np.array([(s.azimuth, s.activity + _SILENT) for s in speakers]).reshape(-1, 2)
        explained = self._likelihood.explained(azimuth, *rows.T)
        left, owned = 1 - explained.sum(axis=0), explained * weight
        trust = np.minimum(owned.sum(axis=1) / (_OWN_SHARE * weight.sum() + 1e-9), 1)
        powers = np.vstack([trust[:, None] * (weight * left + owned), fresh * left])
        *likelihoods, rest = self._likelihood(azimuth.copy(), powers)

        for speaker, likelihood, own in zip(speakers, likelihoods, owned, strict=True):
            self._follow(speaker, likelihood, elapsed, rng)
            speaker.predict_elevation(elapsed)
            if (mass := float(own.sum())) > 1e-9:
                noise = bearing_noise(mass / _SHARP**2, speaker.activity)
                speaker.update_elevation(float(own @ elevation) / mass, noise)
            if speaker.ratio < _END * self._parameters.threshold:
                self._roster.end(speaker)
        self._roster.delete(elapsed)

        talkers = [speaker.azimuth for speaker in self._roster.live if speaker.silence < _LATELY]
        if found := self._search.step(rest, talkers, elapsed, rng):
            near = powers[-1] * (np.abs(wrap(azimuth - found.azimuth)) < self._gate)
            self._start(found, float(near @ elevation / (near.sum() + 1e-9)), rng)

    def _follow(
        self, speaker: _Speaker, likelihood: Floats, elapsed: float, rng: np.random.Generator
    ) -> None:
        """One step of a tracking filter."""
        own, particles = self._parameters, speaker.particles
        particles.predict(elapsed, _SWAY, math.radians(own.agility_deg), rng)
        ratio = log_ratio(particles.correct(likelihood, speaker.azimuth, self._gate), own.floor)
        memory = own.attack if ratio > speaker.ratio else own.hold
        speaker.ratio = smoothed(speaker.ratio, ratio, elapsed, memory)
        speaker.update_activity(max(ratio, 0), 0.0, elapsed)
        estimate = particles.estimate(speaker.azimuth, self._gate)
        speaker.azimuth, speaker.variance, speaker.rate = estimate
        if particles.degenerate:
            speaker.particles = particles.drawn(own.particles, rng)

    def _start(self, found: Found, elevation: float, rng: np.random.Generator) -> None:
        particles = found.particles
        particles.rates = rng.normal(0, _FIRST_RATE, len(particles.rates))
        azimuth, variance, _ = particles.estimate(found.azimuth, self._gate)
        born = _Speaker(azimuth, elevation, variance, particles=particles, ratio=found.ratio)
        self._roster.admit(born, _SPREAD)
