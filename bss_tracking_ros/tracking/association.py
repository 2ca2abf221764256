"""Share a block's measurements softly among the tracks and uniform clutter.

It is a mixture of Student's t distributions, whose weights are fitted to each block by EM.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bss_tracking_ros.core.types import Floats, Measurements
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.bearing import MAX_AZIMUTH_VARIANCE, Bearing
from bss_tracking_ros.tracking.presence import Presence
from bss_tracking_ros.tracking.roster import Roster

# Rule `em-rounds` buys 0.02 of identity in crossings, against a single round.
EM_ROUNDS = 3
CLUTTER_PRIOR = 0.3  # the weight of measurements that clutter starts each block with
TRACK_PRIOR = 0.2  # the weight of measurements that a silent track starts each block with
# The share of a track's recent evidence that is added to `TRACK_PRIOR`. Rule `evidence-prior` saves
# 0.06 extra ids with restless talkers, and 0.2 with faulty microphones and walls.
EVIDENCE_PRIOR = 0.3
UNKNOWN_SPREAD = math.radians(7)  # for a measurement whose localizer gives none
# A vaguer measurement counts for proportionally less. Rule `spread-weight` buys 0.018 of precision
# beside dishes, and saves 1.3 extra ids on measured heads.
FULL_WEIGHT_SPREAD = math.radians(4)
CROSSING_ANGLE = math.radians(14)  # tracks this near take each other's measurements
CROSSING_TRUST = 0.2  # how far `trust` lets their measurements count
FULL_TRUST_SHARE = 0.3  # a track with less of a block may be hearing another talker's reflections
# The narrowband measurements that a broadband one stands for. With this value, `phase-ransac`
# finds a talker active for as long as the default method does.
BROADBAND_GAIN = 5.0


class Directions(NamedTuple):
    """A block's measurements in the fixed frame, as float64 (n_measurements,)."""

    azimuth: Floats
    elevation: Floats
    spread: Floats  # of the azimuth
    weight: Floats


class Association(NamedTuple):
    """What each track gets of a block, (n_tracks,), and what is left of each measurement."""

    evidence: Floats  # the total weight
    information: Floats  # the total precision, in 1/rad²
    innovation: Floats  # the mean azimuth error, weighted by precision
    elevation: Floats  # the mean elevation, weighted by precision
    unexplained: Floats  # (n_measurements,): the weight that clutter keeps


def in_azimuth(measurements: Measurements, elevation: Floats) -> tuple[Floats, Floats]:
    """Each measurement's spread and weight as an azimuth.

    Towards the zenith azimuth loses its meaning, and that is also where a flat array puts diffuse
    sound and anything that all its channels share. A broadband measurement is less often of that.
    Rule `elevation-weight` saves 0.3 extra ids in plain rooms.
    """
    columns = measurements.frequency, measurements.spread, measurements.weight
    return project_to_azimuth(*columns, elevation, FULL_WEIGHT_SPREAD)


@kernel
def project_to_azimuth(
    frequency: Floats, spread: Floats, weight: Floats, elevation: Floats, full_weight_spread: float
) -> tuple[Floats, Floats]:
    """The spreads and the weights that `in_azimuth` returns."""
    azimuth_spread, azimuth_weight = np.empty(len(weight)), np.empty(len(weight))
    for i in range(len(weight)):
        cosine = max(math.cos(elevation[i]), 0.05)
        known_spread = spread[i] if spread[i] > 0 else UNKNOWN_SPREAD
        share = cosine * cosine if frequency[i] > 0 else cosine
        azimuth_spread[i] = known_spread / cosine
        azimuth_weight[i] = weight[i] * share * min(full_weight_spread / known_spread, 1.0)
    return azimuth_spread, azimuth_weight


def evidence_gain(measurements: Measurements) -> float:
    """The factor from these measurements' weights to a speaker's evidence."""
    return 1.0 if np.count_nonzero(measurements.frequency) else BROADBAND_GAIN


def prior_weight(evidence: float) -> float:
    """The weight that a track with this recent `evidence` starts a block with."""
    return TRACK_PRIOR + EVIDENCE_PRIOR * evidence


def is_crossing(speaker: Presence, roster: Roster[Any], lately: float = 1.0) -> bool:
    """Whether somebody who has talked in the last `lately` seconds is next to `speaker`."""
    return any(other.silence < lately for other in roster.neighbours(speaker, CROSSING_ANGLE))


def trust(speaker: Presence, share: float, crossing: bool) -> float:
    """How surely the measurements that make up this `share` of a block are the speaker's."""
    alone = speaker.activity**2 * min(share / FULL_TRUST_SHARE, 1)
    return alone * CROSSING_TRUST if crossing else alone


def associate(
    directions: Directions,
    azimuths: Sequence[float],
    variances: Sequence[float],
    priors: Sequence[float],
) -> Association:
    """Share `directions` among tracks with these predicted azimuths, variances and weights."""
    azimuth, variance = np.array(azimuths, float), np.array(variances, float)
    prior = np.array(priors, float)
    sums = fit_mixture(*directions, azimuth, variance, prior, CLUTTER_PRIOR, EM_ROUNDS)
    return Association(*sums)


def unexplained(
    azimuth: Floats,
    spread: Floats,
    weight: Floats,
    speakers: Sequence[Bearing],
    priors: Sequence[float],
) -> Floats:
    """The weight that `associate` leaves for births, for a tracker that associates in another way.

    This mixture knows each measurement's spread, and has long tails. A normal density would take
    the edge of a talker's reflections for somebody else.
    """
    directions = Directions(azimuth, 0 * azimuth, spread, weight)
    variances = [min(speaker.variance, MAX_AZIMUTH_VARIANCE) for speaker in speakers]
    return associate(directions, [s.azimuth for s in speakers], variances, priors).unexplained


@kernel
def student_t(error: float, variance: float) -> tuple[float, float, float]:
    """For Student's t with four degrees of freedom, whose long tails allow for reflections.

    It returns the wrapped `error`, the density there, and the factor by which so large an error
    lowers a measurement's precision.
    """
    error -= math.tau * math.floor(error / math.tau + 0.5)
    stretch = 1 + error**2 / (4 * variance)
    return error, 0.375 / (stretch**2 * math.sqrt(stretch * variance)), stretch


@kernel
def fit_mixture(
    azimuth: Floats,
    elevation: Floats,
    spread: Floats,
    weight: Floats,
    track_azimuth: Floats,
    track_variance: Floats,
    track_prior: Floats,
    clutter_prior: float,
    rounds: int,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of an `Association`, after `rounds` of EM on the mixture's weights."""
    n_tracks, count = len(track_azimuth), len(azimuth)
    error, density, stretch = np.empty((3, count, n_tracks))
    for i in range(count):
        for k in range(n_tracks):
            error[i, k], density[i, k], stretch[i, k] = student_t(
                azimuth[i] - track_azimuth[k], spread[i] ** 2 + track_variance[k]
            )
    sums, left = np.empty((4, n_tracks)), np.empty(count)
    evidence, information, innovation, mean_elevation = sums
    shares, clutter = track_prior.copy(), clutter_prior
    for _ in range(rounds):
        sums[:] = 0
        for i in range(count):
            total = clutter / math.tau
            for k in range(n_tracks):
                total += shares[k] * density[i, k]
            left[i] = weight[i] * clutter / math.tau / total
            for k in range(n_tracks):
                assigned = weight[i] * shares[k] * density[i, k] / total
                precision = assigned / (stretch[i, k] * spread[i] ** 2)
                evidence[k] += assigned
                information[k] += precision
                innovation[k] += precision * error[i, k]
                mean_elevation[k] += precision * elevation[i]
        clutter = clutter_prior + left.sum()
        for k in range(n_tracks):
            shares[k] = track_prior[k] + evidence[k]
    for k in range(n_tracks):
        innovation[k] /= information[k] + 1e-30
        mean_elevation[k] /= information[k] + 1e-30
    return evidence, information, innovation, mean_elevation, left
