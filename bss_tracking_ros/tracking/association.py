"""Share a block's measurements softly among the tracks and uniform clutter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bss_tracking_ros.core.types import Floats, Measurements
from bss_tracking_ros.dsp.compiled import kernel
from bss_tracking_ros.tracking.presence import Presence
from bss_tracking_ros.tracking.roster import Roster
from bss_tracking_ros.tracking.speaker import WIDEST, Bearing

ROUNDS = 3  # of expectation and maximisation, for the shares
# Columns of `sums`, which has a row for each track.
EVIDENCE, INFORMATION, INNOVATION, ELEVATION = range(4)
CLUTTER_PRIOR, _TRACK_PRIOR, _EVIDENCE_PRIOR = 0.3, 0.2, 0.3  # in measurements' weights
UNKNOWN_SPREAD = math.radians(7)
SHARP = math.radians(4)  # a vaguer measurement counts for less
# Tracks this near take each other's measurements, so they rely on their motion to get past.
_CROSSING, _CROSSING_TRUST = math.radians(14), 0.2
_BROADBAND = 5.0  # at which `phase-ransac` is active for as long as the default
_OWN_SHARE = 0.3  # a track with less of a block may be hearing another talker's reflections


def in_azimuth(measurements: Measurements, elevation: Floats) -> tuple[Floats, Floats]:
    """Each measurement's spread and weight as an azimuth.

    Towards the zenith azimuth loses its meaning, and that is also where a flat array puts diffuse
    sound and anything that all its channels share. A broadband measurement is less often of that.
    """
    own, flat = measurements, np.empty((2, len(elevation)))
    flatten(own.frequency, own.spread, own.weight, elevation, flat)
    return flat[0], flat[1]


@kernel
def flatten(
    frequency: Floats, spread: Floats, weight: Floats, elevation: Floats, flat: Floats
) -> None:
    """Fill the two rows of `flat` for `in_azimuth`."""
    for i in range(len(weight)):
        level = max(math.cos(elevation[i]), 0.05)
        own = spread[i] if spread[i] > 0 else UNKNOWN_SPREAD
        share = level * level if frequency[i] > 0 else level
        flat[0, i], flat[1, i] = own / level, weight[i] * share * min(SHARP / own, 1.0)


def loudness(measurements: Measurements) -> float:
    """What their weights count for in a speaker's activity. A broadband one stands for many."""
    return 1.0 if np.count_nonzero(measurements.frequency) else _BROADBAND


def prior_share(evidence: float) -> float:
    """The weight that a track with this recent `evidence` starts a block with."""
    return _TRACK_PRIOR + _EVIDENCE_PRIOR * evidence


def crossing(speaker: Presence, roster: Roster[Any], lately: float = 1.0) -> bool:
    """Whether somebody who has talked in the last `lately` seconds is next to `speaker`."""
    return any(other.silence < lately for other in roster.neighbours(speaker, _CROSSING))


def trust(speaker: Presence, share: float, crossing: bool) -> float:
    """How far to believe that a block's measurements, of which it has `share`, are its own."""
    own = speaker.activity**2 * min(share / _OWN_SHARE, 1)
    return own * _CROSSING_TRUST if crossing else own


def unexplained(
    azimuth: Floats,
    spread: Floats,
    weight: Floats,
    speakers: Sequence[Bearing],
    priors: Sequence[float],
) -> Floats:
    """The weight that `associate` leaves for births, for a tracker with an association of its own.

    This one knows each measurement's spread, and has long tails. A normal density would take the
    edge of a talker's reflections for somebody else.
    """
    rows = [(s.azimuth, min(s.variance, WIDEST), p) for s, p in zip(speakers, priors, strict=True)]
    predicted, sums = np.array(rows).reshape(-1, 3), np.empty((len(rows), 4))
    left = np.empty(len(weight))
    associate(azimuth, 0 * azimuth, spread, weight, predicted, CLUTTER_PRIOR, sums, left)
    return left


@kernel
def associate(
    azimuth: Floats,
    elevation: Floats,
    spread: Floats,
    weight: Floats,
    predicted: Floats,
    clutter_prior: float,
    sums: Floats,
    unexplained: Floats,
) -> None:
    """Fill `sums` (n_tracks, 4), and `unexplained` with the weight that clutter keeps.

    `predicted` (n_tracks, 3) holds each track's azimuth, its variance, and its prior weight.
    Errors follow Student's t with four degrees of freedom, since reflections give them long tails.
    `EVIDENCE` is a track's total weight and `INFORMATION` its total precision. `INNOVATION` and
    `ELEVATION` are means, weighted by precision.
    """
    n_tracks, count = len(predicted), len(azimuth)
    error, stretch = np.empty((count, n_tracks)), np.empty((count, n_tracks))
    density = np.empty((count, n_tracks))
    for i in range(count):
        for k in range(n_tracks):
            variance = spread[i] ** 2 + predicted[k, 1]
            error[i, k] = azimuth[i] - predicted[k, 0]
            error[i, k] -= math.tau * math.floor(error[i, k] / math.tau + 0.5)
            stretch[i, k] = 1 + error[i, k] ** 2 / (4 * variance)
            density[i, k] = 0.375 / (stretch[i, k] ** 2 * math.sqrt(stretch[i, k] * variance))
    shares, clutter = predicted[:, 2].copy(), clutter_prior
    for _ in range(ROUNDS):
        sums[:] = 0
        for i in range(count):
            total = clutter / math.tau
            for k in range(n_tracks):
                total += shares[k] * density[i, k]
            unexplained[i] = weight[i] * clutter / math.tau / total
            for k in range(n_tracks):
                owned = weight[i] * shares[k] * density[i, k] / total
                precision = owned / (stretch[i, k] * spread[i] ** 2)
                sums[k, EVIDENCE] += owned
                sums[k, INFORMATION] += precision
                sums[k, INNOVATION] += precision * error[i, k]
                sums[k, ELEVATION] += precision * elevation[i]
        clutter = clutter_prior + unexplained.sum()
        for k in range(n_tracks):
            shares[k] = predicted[k, 2] + sums[k, EVIDENCE]
    for k in range(n_tracks):
        sums[k, INNOVATION] /= sums[k, INFORMATION] + 1e-30
        sums[k, ELEVATION] /= sums[k, INFORMATION] + 1e-30
