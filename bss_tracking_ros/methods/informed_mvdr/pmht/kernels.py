"""The PMHT's loops over the measurements. Equation numbers are those of Taseska and Habets."""

import math

import numpy as np

from bss_tracking_ros.core.types import Floats, Integers
from bss_tracking_ros.dsp.compiled import kernel

_HALF_WEIGHT_SPREAD = 0.7  # radians: a direction with this standard deviation counts half


@kernel
def point_presence(weight: Floats, spread: Floats, pairs: Integers, elevations: Floats) -> Floats:
    """The probability (n_points,) that each pair of directions is a talker's, by the signals alone.

    `pairs` (n_points, 2) indexes the directions' `weight` and `spread`.
    Azimuth loses its meaning towards the zenith, where a flat array also puts diffuse sound.
    """
    presence = np.empty(len(pairs))
    for k in range(len(pairs)):
        i, j = pairs[k]
        horizontality = math.cos(max(abs(elevations[k, 0]), abs(elevations[k, 1]))) ** 2
        spread_penalty = (max(spread[i], spread[j]) / _HALF_WEIGHT_SPREAD) ** 4
        presence[k] = min(weight[i], weight[j], 1.0) * horizontality / (1 + spread_penalty)
    return presence


@kernel
def elevation_sums(
    posterior: Floats, arrays: Integers, elevations: Floats, n_arrays: int
) -> tuple[Floats, Floats]:
    """The summed weights and the weighted sums of elevations, both (n_sources, n_arrays).

    The weights are the association's `posterior` (n_sources, n_points).
    """
    weights = np.zeros((len(posterior), n_arrays))
    weighted_sums = np.zeros((len(posterior), n_arrays))
    for j in range(len(posterior)):
        for k in range(len(arrays)):
            for side in range(2):
                weights[j, arrays[k, side]] += posterior[j, k]
                weighted_sums[j, arrays[k, side]] += posterior[j, k] * elevations[k, side]
    return weights, weighted_sums


@kernel
def mahalanobis(
    places: Floats, states: Floats, covariances: Floats, period: float
) -> tuple[Floats, Floats]:
    """Each place's offset from each state, (n_states, n_places, 2), and its squared distance.

    The first coordinate repeats after `period`, which may be infinite.
    """
    offsets = np.empty((len(states), len(places), 2))
    distances = np.empty((len(states), len(places)))
    for j in range(len(states)):
        xx, xy, yy = covariances[j, 0, 0], covariances[j, 0, 1], covariances[j, 1, 1]
        for k in range(len(places)):
            x, y = places[k, 0] - states[j, 0], places[k, 1] - states[j, 1]
            if period < np.inf:
                x -= period * math.floor(x / period + 0.5)
            offsets[j, k, 0], offsets[j, k, 1] = x, y
            distances[j, k] = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    return offsets, distances


@kernel
def association(
    distances: Floats, covariances: Floats, presence: Floats, clutter: Floats, stray_share: float
) -> Floats:
    """The probability (n_sources, n_places) that each source dominates a bin (20 to 23).

    `presence` is the probability of speech by the signals alone. Given speech, a place's density is
    the sources' Gaussian mixture, except for a `stray_share` that has the `clutter` density, as
    noise does.
    """
    joint = np.empty_like(distances)
    total = (presence * stray_share + 1 - presence) * clutter
    for j in range(len(distances)):
        determinant = covariances[j, 0, 0] * covariances[j, 1, 1] - covariances[j, 0, 1] ** 2
        peak = (1 - stray_share) / len(distances) / (math.tau * math.sqrt(determinant))
        for k in range(len(presence)):
            joint[j, k] = presence[k] * peak * math.exp(-0.5 * distances[j, k])
            total[k] += joint[j, k]
    return joint / (total + 1e-300)


@kernel
def prominence(distances: Floats, presence: Floats, posterior: Floats) -> Floats:
    """How many more measurements lie on each source than the density around it would put there.

    On a circle, reverberation gives every track many bins. A difference of two Gaussians sums to
    zero over such evenly spread measurements.
    """
    peaks, unassociated = np.zeros(len(distances)), presence * (1 - posterior.sum(axis=0))
    for j in range(len(distances)):
        for k in range(len(presence)):
            if distances[j, k] < 60:
                wide = math.exp(-0.125 * distances[j, k])
                weight = unassociated[k] + presence[k] * posterior[j, k]
                peaks[j] += weight * (wide**4 - wide / 2)
    return 3 * peaks  # scaled to about the number of the source's measurements


@kernel
def proximity(places: Floats, others: Floats, period: float) -> Floats:
    """Each place's sum of exp(-distance) to the `others`, over the mean of those sums (37, 38).

    (1 + d / 16) to the power of -16 stands for the exponential, since it vectorises.
    """
    xs, ys, sums = places[:, 0].copy(), places[:, 1].copy(), np.full(len(places), 1e-9)
    for n in range(len(others)):
        other_x, other_y = others[n, 0], others[n, 1]
        for k in range(len(sums)):
            x, y = abs(xs[k] - other_x), ys[k] - other_y
            x = min(x, abs(period - x))
            sums[k] += (1 / (1 + math.sqrt(x * x + y * y) / 16)) ** 16
    return sums * (len(sums) / (sums.sum() + 1e-300))
