"""A directional filter with the project's births, deaths and ids."""

import math
from collections import deque

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.directions import angles, unit_vectors
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.core.types import AT_REST, Floats, Measurements, RobotPose, Tracks
from bss_tracking_ros.methods.phase_ransac.tracking import mixtures
from bss_tracking_ros.methods.phase_ransac.tracking.fixed_count import FixedCount
from bss_tracking_ros.methods.phase_ransac.tracking.mixtures import CIRCLE, SPHERE, Mixture
from bss_tracking_ros.methods.phase_ransac.tracking.model import Estimates, Filter, Source
from bss_tracking_ros.methods.phase_ransac.tracking.parameters import (
    Parameters,
    ParticleParameters,
    PhaseParameters,
)
from bss_tracking_ros.methods.phase_ransac.tracking.particles import FactorialParticles
from bss_tracking_ros.methods.phase_ransac.tracking.phase_particles import RawPhases
from bss_tracking_ros.methods.phase_ransac.tracking.wrapped_kalman import WrappedKalman
from bss_tracking_ros.tracking import association
from bss_tracking_ros.tracking.bearing import MAX_AZIMUTH_VARIANCE
from bss_tracking_ros.tracking.births import REFLECTION_SHARE, BirthHistogram, Candidate
from bss_tracking_ros.tracking.fixed_frame import FixedFrame
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster

_RECENT = 8  # blocks whose measurements place a birth
_ROUNDS, _PEAK = 3, 0.1  # of EM for that, and the weight of the histogram's own peak in it
_ABOVE = 0.35  # what sound above or below a talker counts for, as floor and ceiling reflect
_LYING = 0.999  # the z of the normal of a flat array that reports the upper half-space
_PHASES_WORTH = 3.0  # the power of their likelihood, for a measurement of weight 1
_LEAST_PRIOR = 0.05  # of a silent speaker, for owning a bin


class DirectionalTracker:
    """The steps that the three trackers share. A subclass gives the filter."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        if parameters.speakers > parameters.max_speakers:
            raise InputError(
                f"tracking.speakers is {parameters.speakers}, but tracking.max_speakers is only"
                f" {parameters.max_speakers}; raise that too"
            )
        self._parameters, self._model = parameters, parameters.model()
        self._frame, self._clock = FixedFrame(array), BlockClock()
        self._births = BirthHistogram(array)
        self._n_axes = len(array.axes)
        self._filter = self._new_filter()
        self._lowest = 0.0 if array.front[2] > _LYING else -math.pi / 2
        # Only a solid array hears elevation well enough to tell two talkers apart by it.
        self._solid = self._filter.dimension == SPHERE and self._n_axes == 3
        self._roster: Roster[Source] = (FixedCount if parameters.speakers else Roster)(
            parameters, self._apart
        )
        self._speakers: list[Source] = []  # in the filter's order
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=_RECENT)
        self._total_evidence = 0.0

    def _new_filter(self) -> Filter:
        raise NotImplementedError

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """Predict, associate, correct, end and start."""
        span = measurements.span
        self._frame.turn(span.end_time, pose)
        elapsed, is_new_input = self._clock.advance(span)
        if is_new_input:
            self._forget()
        rng = np.random.default_rng([self._parameters.seed, span.first_sample])
        azimuth, elevation = self._frame.from_array(measurements)
        azimuth = self._frame.beside(azimuth, [speaker.azimuth for speaker in self._speakers])
        spread, weight = association.in_azimuth(measurements, elevation * (not self._solid))
        points = self._points(azimuth, elevation)

        self._filter.predict(elapsed, rng)
        owned = weight * self._filter.associate(points)
        priors = [association.prior_weight(speaker.evidence) for speaker in self._speakers]
        unexplained = association.unexplained(azimuth, spread, weight, self._speakers, priors)
        if self._solid:
            unexplained = np.maximum(unexplained, _ABOVE * (weight - owned.sum(axis=0)))
        loudness = association.evidence_gain(measurements)
        heard = loudness * owned.sum(axis=1), loudness * float(weight.sum())
        owned *= self._listen(*heard, elapsed)[:, None]
        self._note(self._correct(measurements, points, owned, rng), owned, elevation, elapsed)
        self._roster.delete(elapsed)

        self._births.add(elapsed, azimuth, elevation, spread, unexplained, measurements.frequency)
        self._recent.append((points, unexplained))
        loudest = max((speaker.evidence for speaker in self._speakers), default=0.0) / loudness
        for candidate in self._births.peaks(
            self._parameters.birth_threshold + REFLECTION_SHARE * loudest
        ):
            if self._roster.admit(self._newcomer(candidate), candidate.spread):
                self._births.claim(candidate)
                break
        self._follow_roster()
        return Tracks(span, tuple(map(self._frame.to_track, self._roster.live)), pose)

    def _forget(self) -> None:
        self._roster.forget()
        self._births.forget()
        self._recent.clear()
        self._filter, self._speakers, self._total_evidence = self._new_filter(), [], 0.0

    def _points(self, azimuth: Floats, elevation: Floats) -> Floats:
        return unit_vectors(azimuth, elevation * (self._filter.dimension == SPHERE))

    def _apart(self, first: tuple[float, float], second: tuple[float, float]) -> float:
        turn = self._frame.angle_between(first[0], second[0])
        if not self._solid:
            return turn
        level = math.cos(first[1]) * math.cos(second[1]) * math.cos(turn)
        return math.acos(max(-1, min(1, level + math.sin(first[1]) * math.sin(second[1]))))

    def _listen(self, evidence: Floats, total: float, elapsed: float) -> Floats:
        """Update the activities, and return how far to trust each speaker's measurements."""
        self._total_evidence = smoothed(self._total_evidence, total, elapsed)
        trust = []
        for speaker, own in zip(self._speakers, evidence.tolist(), strict=True):
            speaker.update_activity(own, self._total_evidence, elapsed)
            crossing = association.is_crossing(speaker, self._roster)
            trust.append(association.trust(speaker, own / (total + 1e-9), crossing))
        return np.array(trust)

    def _correct(
        self, measurements: Measurements, points: Floats, owned: Floats, rng: np.random.Generator
    ) -> Estimates:
        return self._filter.correct(points, owned, rng)

    def _note(self, found: Estimates, owned: Floats, elevation: Floats, elapsed: float) -> None:
        """Copy the estimates to the speakers. On the circle, elevation has a filter of its own."""
        for speaker, direction, variance, rate, own in zip(
            self._speakers, *found, owned, strict=True
        ):
            speaker.azimuth, height = angles(direction.tolist())
            speaker.variance, speaker.rate = float(variance), float(rate)
            if self._filter.dimension == SPHERE:
                speaker.elevation = max(height, self._lowest)
                speaker.elevation_variance = speaker.variance
                speaker.variance /= max(math.cos(height), 0.05) ** 2
                continue
            speaker.predict_elevation(elapsed)
            if (mass := float(own.sum())) > 1e-9:
                noise = self._model.noise / min(mass, self._model.most_weight)
                speaker.update_elevation(float(own @ elevation) / mass, noise)

    def _newcomer(self, candidate: Candidate) -> Source:
        """Where a mixture of it and clutter puts a peak of the histogram."""
        mean = self._points(np.array([candidate.azimuth]), np.array([candidate.elevation]))
        points, weight = map(np.concatenate, zip((mean, [_PEAK]), *self._recent, strict=True))
        mixture = Mixture(mean, np.array([1 / self._model.noise]), np.array([0.5]))
        for _ in range(_ROUNDS):
            mixture = self._filter.refine(points, weight, mixture)
            sharpness = mixture.concentrations.clip(1 / MAX_AZIMUTH_VARIANCE, 4 / self._model.noise)
            mixture = mixture._replace(
                concentrations=sharpness, shares=mixture.shares.clip(0.1, 0.9)
            )
        azimuth, elevation = angles(mixture.means[0].tolist())
        if self._filter.dimension == CIRCLE:
            elevation = candidate.elevation
        return Source(azimuth, elevation, float(1 / mixture.concentrations[0]))

    def _follow_roster(self) -> None:
        """Give the filter the sources that the roster has."""
        kept = [j for j, speaker in enumerate(self._speakers) if speaker in self._roster.live]
        born = [speaker for speaker in self._roster.live if speaker not in self._speakers]
        if born or len(kept) < len(self._speakers):
            rows = np.array([(s.azimuth, s.elevation, s.variance) for s in born]).reshape(-1, 3)
            self._filter.arrange(kept, self._points(rows[:, 0], rows[:, 1]), rows[:, 2])
            self._speakers = [self._speakers[j] for j in kept] + born


class WrappedKalmanTracker(DirectionalTracker):
    """`wrapped-kalman`: azimuths, by the factorial wrapped Kalman filter."""

    def _new_filter(self) -> Filter:
        return WrappedKalman(self._model)


class SphereTracker(DirectionalTracker):
    """`sphere-particles`: directions, by the factorial von Mises-Fisher particle filter."""

    _parameters: ParticleParameters

    def _new_filter(self) -> Filter:
        own = self._parameters
        dimension = SPHERE if self._n_axes > 1 else CIRCLE  # a line hears one angle
        level = self._n_axes == 2  # elevations are too poor to say whose a measurement is
        return FactorialParticles(self._model, own.particles, dimension, own.seed, level)


class PhaseTracker(DirectionalTracker):
    """`phase-particles`: azimuths, by a particle filter on raw phase differences.

    The measurements' directions still decide on births, activity, elevation and the gate.
    """

    _parameters: PhaseParameters
    _filter: FactorialParticles

    def __init__(self, array: MicrophoneArray, parameters: PhaseParameters) -> None:
        super().__init__(array, parameters)
        self._phases = RawPhases(array, parameters.concentration)

    def _new_filter(self) -> Filter:
        own = self._parameters
        return FactorialParticles(self._model, own.particles, CIRCLE, own.seed)

    def _correct(
        self, measurements: Measurements, points: Floats, owned: Floats, rng: np.random.Generator
    ) -> Estimates:
        own = self._filter
        weight = _PHASES_WORTH * np.minimum(owned.sum(axis=1), self._model.most_weight)
        likelihoods: Floats = np.zeros(own.parts.shape)
        if weight.any():
            elevation, activity = np.array([(s.elevation, s.activity) for s in self._speakers]).T
            sources = self._frame.to_array(mixtures.azimuths(own.mixture.means), elevation)
            particles = self._frame.to_array(
                mixtures.azimuths(own.particles), elevation @ own.parts
            )
            likelihoods = self._phases.log_likelihoods(
                measurements, sources, activity + _LEAST_PRIOR, particles
            )
        return own.reweigh(weight[:, None] * likelihoods, rng)
