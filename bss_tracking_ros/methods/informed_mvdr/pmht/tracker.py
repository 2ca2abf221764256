"""The tracker of `informed-mvdr`: lines 6 to 18 of Taseska and Habets' Algorithm 1."""

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.core.parameters import parameter
from bss_tracking_ros.core.types import (
    AT_REST,
    BLOCK,
    RATE,
    Floats,
    Integers,
    Measurements,
    RobotPose,
    Tracks,
)
from bss_tracking_ros.dsp.free_field import unaliased_limit
from bss_tracking_ros.dsp.stft import FREQUENCIES, N_BINS
from bss_tracking_ros.methods.informed_mvdr.bin_labels import BinLabels, write_bin_labels
from bss_tracking_ros.methods.informed_mvdr.pmht import births as pmht_births
from bss_tracking_ros.methods.informed_mvdr.pmht.clusters import Clusters
from bss_tracking_ros.methods.informed_mvdr.pmht.kernels import (
    association,
    elevation_sums,
    mahalanobis,
    prominence,
    proximity,
    trusted,
)
from bss_tracking_ros.methods.informed_mvdr.pmht.source import FRAMES, Source
from bss_tracking_ros.methods.informed_mvdr.pmht.spaces import Circle, Floor, Points
from bss_tracking_ros.tracking.floor_plan import Elevations
from bss_tracking_ros.tracking.parameters import RosterParameters
from bss_tracking_ros.tracking.presence import BlockClock, smoothed
from bss_tracking_ros.tracking.roster import Roster

_FRAME = BLOCK / RATE
_SAMPLED = 2  # places of each frame that stand for it in the proximity weights
_WIDEST = 0.25**2  # P's limit, in m²: a vaguer track would take its neighbours' measurements
_EVIDENCE = 0.15  # a bin's worth to the activity
_AUDIBLE = 0.3  # the activity that a source needs to be moved


@dataclass(frozen=True)
class Parameters(RosterParameters):
    """Of `pmht`."""

    hold: float = parameter(2.5, "Seconds of silence after which a track ends.", (0.1, 3600))
    birth_threshold: float = parameter(
        8.0, "The bins that must agree within 0.32 s to start a track.", (1, 500)
    )
    update_threshold: float = parameter(
        2.0, "The bins that a source needs in a frame to be updated.", (0.1, 200)
    )
    speed: float = parameter(
        0.9, "The random walk's step per frame, in m/s; with one array, in rad/s.", (0.01, 10)
    )
    stray_share: float = parameter(
        0.25, "The share of the bins with speech that are heard from a wrong place.", (0.001, 0.999)
    )
    merge_distance: float = parameter(
        0.7, "The Mahalanobis distance below which two tracks become one.", (0, 10)
    )


class OnlinePmht:
    """An online PMHT. It also tells a separator who dominates each bin, in `Tracks.extra`."""

    def __init__(self, array: MicrophoneArray, parameters: Parameters) -> None:
        self._parameters, self._clock = parameters, BlockClock()
        self._space: Floor | Circle = (
            Floor(array, parameters.reach) if isinstance(array, ArrayGroup) else Circle(array)
        )
        self._alias_frequency = unaliased_limit(array)
        self._detector = pmht_births.Detector(self._space, parameters.birth_threshold)
        self._clusters = Clusters(self._space)
        self._roster: Roster[Source] = Roster(parameters, self._space.angle_between)
        self._recent: deque[Floats] = deque([np.zeros((0, 2))], FRAMES)
        self._total_evidence = 0.0

    def process(self, measurements: Measurements, pose: RobotPose = AT_REST) -> Tracks:
        """Triangulate, detect, predict, associate, update, merge, remove, and associate again."""
        elapsed, is_new_input = self._clock.advance(measurements.span)
        if is_new_input:
            self._roster.forget()
            self._detector.forget()
            self._clusters.forget()
            self._total_evidence = 0.0
        points = self._space.observe(measurements, pose, elapsed)
        presence = trusted(
            measurements.weight, measurements.spread, points.pairs, points.elevations
        )
        frequency = measurements.frequency[points.pairs[:, 0]]

        self._clusters.add(points, presence)
        self._detect(points, presence * (frequency < self._alias_frequency))
        for source in self._roster.live:
            self._predict(source, elapsed)
        self._update(points, presence, elapsed)
        self._merge()
        self._roster.delete(elapsed)

        offsets, _, owned = self._associate(points, presence)
        self._learn(points, offsets, owned)
        tracks = tuple(map(self._space.to_track, self._roster.live))
        return Tracks(
            measurements.span, tracks, pose, extra=self._labels(measurements, frequency, owned)
        )

    def _associate(self, points: Points, presence: Floats) -> tuple[Floats, Floats, Floats]:
        """Each point's offset and squared distance from each source, and how likely theirs."""
        states = np.array([source.state for source in self._roster.live]).reshape(-1, 2)
        spreads = np.array([source.spread for source in self._roster.live]).reshape(-1, 2, 2)
        offsets, distances = mahalanobis(points.places, states, spreads, self._space.period)
        stray = self._parameters.stray_share
        return offsets, distances, association(distances, spreads, presence, points.clutter, stray)

    def _update(self, points: Points, presence: Floats, elapsed: float) -> None:
        offsets, distances, owned = self._associate(points, presence)
        counts = owned.sum(axis=1)
        heard = counts if self._space.n_axes > 1 else prominence(distances, presence, owned)
        self._total_evidence = smoothed(
            self._total_evidence, _EVIDENCE * float(presence.sum()), elapsed
        )
        for n, source in enumerate(self._roster.live):
            evidence = max(_EVIDENCE * float(heard[n]), -source.evidence)
            source.update_activity(evidence, self._total_evidence, elapsed)
            if counts[n] > self._parameters.update_threshold and source.activity > _AUDIBLE:
                source.update(offsets[n], owned[n])

    def _detect(self, points: Points, weights: Floats) -> None:
        state = self._detector.process(points, weights, self._roster.live)
        if state is not None:
            scatter, heights = self._space.scatter(state), Elevations(self._space.n_arrays)
            born = Source(state, scatter, heights)
            self._roster.admit(born, pmht_births.WIDTH / 2)
            self._detector.discount([*self._roster.live, born])

    def _predict(self, source: Source, elapsed: float) -> None:
        """Equation 34, and the measurements' covariance."""
        source.missed += elapsed / _FRAME
        source.prediction = min(source.missed * (self._parameters.speed * _FRAME) ** 2, _WIDEST)
        self._space.settle(source.state)
        source.estimate_scatter(self._space.scatter(source.state))

    def _merge(self) -> None:
        """Of two tracks in one place or on one cluster, the one that has spoken less ends."""
        sources = sorted(self._roster.live, key=lambda source: source.spoken)
        for lesser, greater in itertools.combinations(sources, 2):
            spread = (lesser.scatter + greater.scatter)[None] / 2
            _, distance = mahalanobis(
                lesser.state[None], greater.state[None], spread, self._space.period
            )
            same = distance[0, 0] < self._parameters.merge_distance**2 or (
                min(lesser.activity, greater.activity) > _AUDIBLE
                and self._clusters.join(lesser.state, greater.state)
            )
            if same and lesser in self._roster.live:
                self._roster.end(lesser)

    def _learn(self, points: Points, offsets: Floats, owned: Floats) -> None:
        """Keep each source's measurements with the weights of equation 39, and their elevations."""
        places, count = points.places, self._space.n_arrays
        self._recent.append(places[len(places) // (2 * _SAMPLED) :: len(places) // _SAMPLED + 1])
        near = proximity(places, np.concatenate(self._recent), self._space.period)
        sums = elevation_sums(owned, points.arrays, points.elevations, count)
        for n, source in enumerate(self._roster.live):
            source.remember(offsets[n], owned[n] * near)
            source.elevations.add(*(_EVIDENCE * source.activity**2 * sums[n]))

    def _labels(self, found: Measurements, frequency: Floats, owned: Floats) -> dict[str, Floats]:
        """Equation 10: the likeliest of the sources and the rest."""
        owner, speech = np.full(N_BINS, -1, np.float32), np.zeros(N_BINS, np.float32)
        speech[_bins(found.frequency)] = found.weight
        slots = np.array([-1] + [source.slot for source in self._roster.live])
        owner[_bins(frequency)] = slots[np.vstack([1 - owned.sum(axis=0), owned]).argmax(axis=0)]
        return write_bin_labels(BinLabels(owner, speech))


def _bins(frequency: Floats) -> Integers:
    return np.rint(frequency / FREQUENCIES[1]).astype(int).clip(0, N_BINS - 1)
